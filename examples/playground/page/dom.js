/**
 * The page's element with this id.
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
function element(id, kind) {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new TypeError(`the page lacks #${id}`);
}

export const page = {
  files: element("files", HTMLSelectElement),
  run: element("run", HTMLButtonElement),
  step: element("step", HTMLButtonElement),
  stop: element("stop", HTMLButtonElement),
  film: element("film", HTMLButtonElement),
  share: element("share", HTMLButtonElement),
  open: element("open", HTMLButtonElement),
  revert: element("revert", HTMLButtonElement),
  picker: element("picker", HTMLInputElement),
  notice: element("notice", HTMLElement),
  colours: element("colours", HTMLElement),
  source: element("source", HTMLTextAreaElement),
  input: element("input", HTMLTextAreaElement),
  results: element("results", HTMLElement),
  drawing: element("drawing", HTMLCanvasElement),
  scene: element("scene", HTMLCanvasElement),
  figure: element("figure", HTMLElement),
  picture: element("picture", HTMLImageElement),
  download: element("download", HTMLAnchorElement),
  state: element("state", HTMLElement),
  output: element("output", HTMLElement),
  entry: element("entry", HTMLTextAreaElement),
};
