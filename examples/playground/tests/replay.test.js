// A deterministic engine gives the same hash on wasm32 as on every other platform.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

const read = (path) => readFileSync(new URL(path, import.meta.url));

test("the simulation replays exactly", async () => {
  const { instance } = await WebAssembly.instantiate(read("../target/wasm32-unknown-unknown/release/examples/replay.wasm"));
  const hash = BigInt.asUintN(64, instance.exports.simulate(1n));
  assert.equal(hash.toString(16), read("../../../tests/replay/hash.txt").toString().trim());
});
