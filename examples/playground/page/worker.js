// Runs the engine off the page's thread. Output goes to the page in batches, so a flood cannot stall it.

/** @import { FromWorker, Printed, ToWorker } from "./protocol.js" */
import { startEngine } from "./engine.js";

const BATCH_MILLISECONDS = 150;
/** Of a batch, only the end is kept. */
const MOST_CHARACTERS = 50_000;
const MOST_PIECES = 200;

/** @type {Printed[]} */
let pending = [];
let isCut = false;
let sentAt = -Infinity;
/** @type {ReturnType<typeof startEngine>} */
let engine;

/** @param {FromWorker} message */
const send = (message) => postMessage(message);

function flush() {
  if (pending.length > 0) {
    const gap = isCut ? [{ isError: true, text: "\n[Some output is left out.]\n" }] : [];
    send({ printed: [...gap, ...pending] });
    [pending, isCut, sentAt] = [[], false, performance.now()];
  }
}

function flushIfDue() {
  if (pending.length > 0 && performance.now() - sentAt > BATCH_MILLISECONDS) flush();
}

/** @type {(isError: boolean, text: string) => void} */
function print(isError, text) {
  const last = pending.at(-1);
  const piece = last?.isError === isError ? last : { isError, text: "" };
  if (piece !== last) pending.push(piece);
  piece.text += text;
  if (piece.text.length > 2 * MOST_CHARACTERS || pending.length > MOST_PIECES) {
    piece.text = piece.text.slice(-MOST_CHARACTERS);
    [pending, isCut] = [[piece], true];
  }
  flushIfDue();
}

/** @param {MessageEvent<ToWorker>} event */
onmessage = async ({ data }) => {
  if ("module" in data) {
    engine = startEngine(data.module, print, flushIfDue);
    return;
  }
  try {
    const reply = (await engine)(data.request, data.bytes);
    flush();
    send({ reply });
  } catch (error) {
    flush();
    send({ crash: String(error) });
  }
};
