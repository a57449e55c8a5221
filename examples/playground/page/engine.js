// Passes requests to the engine in WebAssembly. It needs no browser.

/** @import { Bytes, Reply, Request } from "./protocol.js" */

const [TEXT, BYTES] = [0, 1];

/**
 * @typedef {object} Exports
 * @property {WebAssembly.Memory} memory
 * @property {(buffer: number, length: number) => number} resize
 * @property {(buffer: number) => number} length
 * @property {() => void} answer
 */

/**
 * @param {WebAssembly.Module} module
 * @param {(isError: boolean, text: string) => void} print
 * @param {() => void} tick Called whenever the engine looks at the clock, which a running script often does.
 * @returns {Promise<(request: Request, bytes?: Bytes) => Reply>}
 */
export async function startEngine(module, print, tick) {
  const decoders = [new TextDecoder(), new TextDecoder()];
  /** @type {(start: number, length: number) => Bytes} */
  const view = (start, length) => new Uint8Array(engine.memory.buffer, start >>> 0, length);
  const page = {
    now() {
      tick();
      return performance.timeOrigin + performance.now();
    },
    /** @type {(isError: number, start: number, length: number) => void} */
    print(isError, start, length) {
      print(isError === 1, decoders[isError].decode(view(start, length), { stream: true }));
    },
  };
  const instance = await WebAssembly.instantiate(module, { page });
  const engine = /** @type {Exports} */ (/** @type {unknown} */ (instance.exports));

  /** @type {(buffer: number, length: number) => Bytes} */
  const buffer = (which, length) => view(engine.resize(which, length), length);
  return (request, bytes = new Uint8Array()) => {
    const text = new TextEncoder().encode(JSON.stringify(request));
    buffer(TEXT, text.length).set(text);
    buffer(BYTES, bytes.length).set(bytes);
    engine.answer();
    const reply = JSON.parse(new TextDecoder().decode(buffer(TEXT, engine.length(TEXT))));
    return { ...reply, bytes: buffer(BYTES, engine.length(BYTES)).slice() };
  };
}
