// The project's script tests, and the limits, on wasm32 under Node.

import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { test } from "node:test";
import { startEngine } from "../page/engine.js";

const scripts = new URL("../../../tests/scripts/", import.meta.url);
const module = await WebAssembly.compile(readFileSync(new URL("../page/playground.wasm", import.meta.url)));
const files = readdirSync(scripts, { recursive: true }).filter((name) => name.endsWith(".wsp"));
const read = (name) => readFileSync(new URL(name, scripts));
const lines = (text) => text.trimEnd().split("\n").map((line) => line.trimEnd());

async function start(isShared) {
  const printed = [];
  const ask = await startEngine(module, (_, text) => printed.push(text), () => {});
  ask({ ask: "reset", isShared, input: "" });
  return { ask, printed };
}

for (const name of files) {
  const expected = [...read(name).toString().matchAll(/; expect: (.*)/g)].map((match) => match[1]);
  if (expected.length === 0) continue;
  test(name, async () => {
    const { ask, printed } = await start(false);
    for (const file of files) ask({ ask: "save", path: `/scripts/${file}` }, read(file));
    assert.equal(ask({ ask: "start", path: `/scripts/${name}` }).failure, null);
    assert.deepEqual(lines(printed.join("")), lines(expected.join("\n")));
  });
}

test("clocks run, limits bind, and the engine goes on", async () => {
  const { ask } = await start(true);
  const failure = (text) => ask({ ask: "entry", text }).failure?.report;
  assert.equal(ask({ ask: "entry", text: "(let ((c (make-clock))) (sleep .05) (< .049 (clock-elapsed c) 5))" }).text, "t");
  assert.match(failure("(while t)"), /time limit/);
  assert.match(failure("(let loop ((l nil)) (loop (cons l l)))"), /memory/);
  assert.match(failure("(make-vector (+ (expt 2 32) 1))"), /error/);
  assert.match(failure("(defun down () (+ 1 (down))) (down)"), /limit/);
  assert.match(failure("(defmacro deep () '(+ 1 (deep))) (deep)"), /limit/);
  assert.match(failure("(defmacro deeper () (eval '(deeper))) (deeper)"), /limit/);
  assert.match(failure("(".repeat(100_000) + ")".repeat(100_000)), /limit/);
  assert.match(failure('(dotimes (i 9) (write-file (string i) (make-bytevector 20000000 0)))'), /cannot write/);
  assert.match(failure('(wiwh-encode "" "a.mkv")'), /ffmpeg/);
  assert.equal(ask({ ask: "entry", text: "(+ 1 2)" }).text, "3");
});
