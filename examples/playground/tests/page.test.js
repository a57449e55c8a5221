import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { launch } from "./browser.js";

const { visit, close } = await launch();
after(close);

const shows = (page, id, text) => page.locator(id, { hasText: text }).waitFor();
const pixels = (page, id) => page.locator(id).evaluate((canvas) => canvas.toDataURL());
const idle = (page) => page.waitForSelector("#stop:disabled");

async function choose(page, name, text) {
  await page.selectOption("#files", name);
  await page.waitForFunction((chosen) => localStorage["whisper-chosen"] === chosen, name);
  if (text) await page.fill("#source", text);
}

async function enter(page, text) {
  await page.fill("#entry", text);
  await page.press("#entry", "Enter");
}

test("the tour runs, and the REPL sees its definitions", async () => {
  const page = await visit();
  assert.ok((await page.locator("#colours .keyword").count()) > 5);
  await page.click("#run");
  await shows(page, "#output", "CTAATGT");
  await enter(page, "(list (kettle degrees)");
  await page.waitForFunction(() => document.querySelector("#entry").value.endsWith("\n"));
  await enter(page, "(list (kettle degrees)\n 'done)");
  await shows(page, "#output", "(100 done)");
});

test("an error is marked at its place", async () => {
  const page = await visit();
  for (const [name, text, marked] of [
    ["new.wsp", '(print "🎵")\n(print "🎵" missing)', "missing"],
    ["new.whenever", "1 print(2);\n2 prnt(3);", "prnt"],
  ]) {
    await choose(page, name, text);
    await page.click("#run");
    assert.equal(await page.textContent("#colours .mistake"), marked);
  }
});

test("Stop ends a loop, a flood and a wait, and the page goes on", async () => {
  const page = await visit();
  for (const text of ["(while t (try (while t) (catch e)))", "(while t (print 1))", "(sleep 1000)"]) {
    await choose(page, "new.wsp", `(print 'begun) ${text}`);
    await page.click("#run");
    await shows(page, "#output", /begun|1/);
    await page.click("#stop");
    await shows(page, "#output", "Stopped.");
  }
  await enter(page, "(* 6 7)");
  await shows(page, "#output", "42");
});

test("Whenever and WIWH are stepped with their state shown", async () => {
  const page = await visit();
  await choose(page, "countdown.whenever");
  for (const state of ["Step 0", "2#5"]) {
    await page.click("#step");
    await shows(page, "#state", state);
  }
  await page.click("#run");
  await shows(page, "#output", "Lift-off!");
  await choose(page, "new.wiwh", "/ +7 semitones ::\n/ +1 cent ::\n/ Listen closely ::");
  for (const state of ["Step 0", "[7]", "7 [0]"]) {
    await page.click("#step");
    await shows(page, "#state", state);
  }
  assert.equal((await page.locator("#colours .next").allTextContents()).join(""), "/ Listen closely ::");
});

test("a WIWH program becomes a video, which can be dropped in again", async () => {
  const page = await visit();
  await choose(page, "hello.wiwh");
  await page.click("#film");
  const [download] = await Promise.all([page.waitForEvent("download"), page.click("#download")]);
  const dataTransfer = await page.evaluateHandle((bytes) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([new Uint8Array(bytes)], "dropped.apng"));
    return transfer;
  }, [...readFileSync(await download.path())]);
  await page.dispatchEvent("#source", "drop", { dataTransfer });
  await page.waitForFunction(() => document.querySelector("#files").value === "dropped.wiwh");
  await page.click("#run");
  await shows(page, "#output", "Hi");
});

test("But Is It Art? shows its witness", async () => {
  const page = await visit();
  await choose(page, "complement.biia");
  await page.click("#run");
  await shows(page, "#output", "CTAATGT");
  await page.waitForFunction(() => document.querySelector("#picture").naturalWidth > 0);
});

test("Whothm grows, pans and zooms", async () => {
  const page = await visit();
  await choose(page, "weave.whothm");
  await page.click("#run");
  await shows(page, "#state", /Pass \d\d/);
  await page.click("#stop");
  await idle(page);
  const before = await pixels(page, "#drawing");
  await page.dragAndDrop("#drawing", "#drawing", { sourcePosition: { x: 200, y: 200 }, targetPosition: { x: 110, y: 140 } });
  await shows(page, "#state", "(28, 18) at 3.0×");
  await page.mouse.wheel(0, -100);
  await shows(page, "#state", "3.6×");
  assert.notEqual(await pixels(page, "#drawing"), before);
});

test("on a phone nothing is too wide, and a finger drags a shape", async () => {
  const page = await visit({ viewport: { width: 375, height: 700 }, hasTouch: true, isMobile: true });
  await choose(page, "new.wsp", "(set line (make-2d-line 0 0 .5 .5))");
  await page.tap("#run");
  await page.waitForSelector("#scene");
  await idle(page);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 375);
  const { x, y, width, height } = await page.locator("#scene").boundingBox();
  const finger = await page.context().newCDPSession(page);
  for (const [type, left] of [["touchStart", 0], ["touchMove", 30], ["touchMove", 60], ["touchEnd"]]) {
    const touchPoints = type === "touchEnd" ? [] : [{ x: x + width / 2 - left, y: y + height / 2 }];
    await finger.send("Input.dispatchTouchEvent", { type, touchPoints });
  }
  await idle(page);
  await enter(page, "(list (< (p-x (where (line end1))) -.2) (line end2))");
  await shows(page, "#output", "(t #<connector 0.5 0.5>)");
});

test("work survives a reload, and a link is only text and replaces nothing", async () => {
  const [author, text] = [await visit(), '(display "<img src=x onerror=alert(1)>") (make-vector 12000000)'];
  await choose(author, "new.wsp", text);
  await author.reload();
  await shows(author, "#colours", "onerror");
  await author.click("#share");
  await shows(author, "#notice", "The link");

  const reader = await visit();
  await choose(reader, "new.wsp", "; mine");
  await reader.evaluate((hash) => (location.hash = hash), new URL(author.url()).hash);
  await shows(reader, "#notice", "came from a link");
  assert.deepEqual([await reader.inputValue("#source"), await reader.textContent("#output")], [text, ""]);
  await reader.click("#run");
  await shows(reader, "#output", /<img src=x.*memory/s);
  assert.equal(await reader.locator("img").count(), 1);
  await choose(reader, "new.wsp");
  assert.equal(await reader.inputValue("#source"), "; mine");
  await shows(await visit({}, "#program=AAAA"), "#notice", "damaged");
});

test("a script loads the user's own files, and long output says what it left out", async () => {
  const page = await visit();
  await choose(page, "histories.wsp", "(define count 9000)");
  await choose(page, "new.wsp", '(load "histories.wsp") (dotimes (i count) (print i))');
  await page.click("#run");
  await shows(page, "#output", /^\[Earlier output is left out.\].*8999\n$/s);
});

test("two tabs edit the same file, and lose nothing", async () => {
  const one = await visit();
  await choose(one, "new.wsp");
  const [other] = await Promise.all([one.waitForEvent("popup"), one.evaluate(() => void window.open(location.href))]);
  await other.waitForSelector("#files option", { state: "attached" });
  await one.fill("#source", "; first");
  await shows(other, "#colours", "; first");
});
