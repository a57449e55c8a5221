// A deterministic engine gives the same hashes on wasm32 as on every other platform.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

const read = (path) => readFileSync(new URL(path, import.meta.url));
const [run, snapshots] = read("../../../tests/replay/hash.txt").toString().trim().split(" ");
const { instance } = await WebAssembly.instantiate(read("../target/wasm32-unknown-unknown/release/examples/replay.wasm"));
const simulate = (moves, wantsSnapshots) => BigInt.asUintN(64, instance.exports.simulate(moves, wantsSnapshots)).toString(16);

test("the simulation replays exactly", () => {
  assert.equal(simulate(0n, 0), run);
});

test("it saves the same snapshots, and goes on from them", () => {
  assert.equal(simulate(7n, 0), run);
  assert.equal(simulate(7n, 1), snapshots);
});

test("a snapshot from x86-64 loads", () => {
  assert.ok(instance.exports.load_fixture() > 20);
});
