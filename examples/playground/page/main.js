// Joins the page's controls to the shelf of programs and the runner.

import { page } from "./dom.js";
import { Editor } from "./editor.js";
import { LANGUAGES, languageOf } from "./languages.js";
import { fromFragment, plainName, toFragment } from "./link.js";
import { Runner } from "./runner.js";
import { Shelf } from "./shelf.js";

const MOST_FILE_BYTES = 64 << 20;

/** @param {string} text */
const say = (text) => (page.notice.textContent = text);

const module = await fetch("playground.wasm")
  .then((response) => response.arrayBuffer())
  .then((bytes) => WebAssembly.compile(bytes))
  .catch((error) => {
    say(`The engine could not be loaded: ${error}`);
    throw error;
  });
const editor = new Editor(page.source, page.colours);
const runner = new Runner(module, editor, () => shelf.own);
const { examples } = await runner.client.ask({ ask: "examples" });
/** @type {[string, string][]} */
const blanks = Object.values(LANGUAGES).map(({ extensions }) => [`new.${extensions[0]}`, ""]);
/** @type {Shelf} */
const shelf = new Shelf([...examples.filter(([file]) => !file.startsWith("lib/")), ...blanks], () =>
  say("This browser is not keeping your work. Copy it, or make a link, before you leave."),
);
let name = shelf.chosen;

const program = () => ({ text: page.source.value, input: page.input.value, isShared: shelf.get(name)?.isShared ?? false });

function showControls() {
  const language = languageOf(name);
  page.step.hidden = !language?.canStep;
  page.film.hidden = !language?.hasVideo;
  page.input.hidden = language?.result === "drawing";
  page.revert.hidden = !shelf.isOwn(name);
  page.revert.textContent = shelf.hasOriginal(name) ? "Revert" : "Delete";
}

/** @param {string} chosen */
async function choose(chosen) {
  await runner.clear();
  const { text = "", input = "", isShared = false } = shelf.get(chosen) ?? {};
  say(isShared ? "This came from a link. It runs only when you press Run, for 10 seconds and in 128 MB at most." : "");
  name = shelf.chosen = chosen;
  const groups = Object.values(LANGUAGES).map((language) => {
    const group = Object.assign(document.createElement("optgroup"), { label: language.name });
    const files = shelf.names.filter((file) => languageOf(file) === language);
    group.append(...files.map((file) => new Option(file, file, false, file === name)));
    return group;
  });
  page.files.replaceChildren(...groups);
  page.input.value = input;
  editor.show(text, languageOf(name));
  showControls();
}

/** A link that stayed in the address bar would be opened again by a reload. */
const dropLink = () => location.hash && history.replaceState(null, "", location.pathname + location.search);

async function followLink() {
  try {
    const shared = await fromFragment(location.hash);
    if (!shared) return;
    await choose(shelf.add(shared.name, { text: shared.text, input: shared.input, isShared: true }));
    dropLink();
  } catch {
    say("The program in this link is damaged, cut short, or over 4 MB.");
  }
}

/** @param {File | undefined} file */
async function open(file) {
  if (!file) return;
  const fileName = plainName(file.name);
  const isVideo = /\.a?png$/i.test(fileName);
  if (file.size > MOST_FILE_BYTES || !(isVideo || languageOf(fileName))) {
    const known = Object.values(LANGUAGES).map(({ extensions }) => `.${extensions[0]}`);
    say(`Open a ${known.join(", ")} or .apng file of at most 64 MB.`);
    return;
  }
  const text = isVideo ? await runner.decode(fileName, new Uint8Array(await file.arrayBuffer())) : await file.text();
  if (text !== null) await choose(shelf.add(fileName.replace(/\.a?png$/i, ".wiwh"), { text, input: "", isShared: false }));
}

/** @param {boolean} isOneStep */
function run(isOneStep) {
  if (!isOneStep) page.results.scrollIntoView({ block: "nearest" });
  void runner.run(name, program(), isOneStep);
}

page.files.onchange = () => {
  dropLink();
  void choose(page.files.value);
};
page.source.oninput = page.input.oninput = () => {
  shelf.keep(name, program());
  runner.outdate();
  dropLink();
  showControls();
};
page.source.onkeydown = page.input.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) run(false);
};
page.run.onclick = () => run(false);
page.step.onclick = () => run(true);
page.stop.onclick = () => runner.pause();
page.film.onclick = () => {
  page.results.scrollIntoView({ block: "nearest" });
  void runner.film(name, program());
};
page.share.onclick = async () => {
  history.replaceState(null, "", await toFragment({ name, ...program() }));
  const isCopied = await navigator.clipboard?.writeText(location.href).then(() => true, () => false);
  say(isCopied ? "The link is copied." : "The link is in the address bar.");
};
page.revert.onclick = () => {
  if (!confirm(`Discard your work on ${name}?`)) return;
  shelf.discard(name);
  void choose(shelf.chosen);
};
page.open.onclick = () => page.picker.click();
page.picker.onchange = () => open(page.picker.files?.[0]).finally(() => (page.picker.value = ""));
page.entry.oninput = () => (page.entry.rows = Math.min(8, page.entry.value.split("\n").length));
page.entry.onkeydown = (event) => {
  const text = page.entry.value;
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  if (runner.isEvaluating) return runner.output.addLine("A script is still running. Wait for it, or press Stop.", "echo");
  [page.entry.value, page.entry.rows] = ["", 1];
  void runner.enter(text, () => {
    page.entry.value = `${text}\n${page.entry.value}`;
    page.entry.dispatchEvent(new Event("input"));
  });
};
ondragover = (event) => {
  if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
};
ondrop = (event) => {
  if (!event.dataTransfer?.files.length) return;
  event.preventDefault();
  void open(event.dataTransfer.files[0]);
};
onhashchange = followLink;
onstorage = (event) => {
  if (shelf.follow(event) === name) void choose(shelf.get(name) ? name : shelf.chosen);
};

await choose(name);
await followLink();
