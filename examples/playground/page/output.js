// What programs print. It is only ever text.

/** Of more than this, the start is dropped. Laying out many lines would keep the page from answering. */
const [MOST_CHARACTERS, MOST_LINES] = [200_000, 2000];
const REDRAW_MILLISECONDS = 40;

/** @typedef {"" | "error" | "echo"} Kind */

export class Output {
  #element;
  /** @type {{ className: Kind, textContent: string }[]} */
  #pieces = [];
  #isCut = false;
  #isDue = false;

  /** @param {HTMLElement} element */
  constructor(element) {
    this.#element = element;
  }

  clear() {
    [this.#pieces, this.#isCut] = [[], false];
    this.#draw();
  }

  /**
   * @param {string} textContent
   * @param {Kind} className
   */
  add(textContent, className = "") {
    const last = this.#pieces.at(-1);
    if (last?.className === className) last.textContent += textContent;
    else this.#pieces.push({ className, textContent });
    this.#trim();
    if (!this.#isDue) setTimeout(() => this.#draw(), REDRAW_MILLISECONDS);
    this.#isDue = true;
  }

  /**
   * @param {string} text
   * @param {Kind} className
   */
  addLine(text, className = "") {
    const isOpen = this.#pieces.at(-1)?.textContent.endsWith("\n") === false;
    this.add(`${isOpen ? "\n" : ""}${text.trimEnd()}\n`, className);
  }

  #trim() {
    let [characters, lines] = [MOST_CHARACTERS, MOST_LINES];
    for (let index = this.#pieces.length - 1; index >= 0; index -= 1) {
      const piece = this.#pieces[index];
      const kept = piece.textContent.slice(-characters).split("\n").slice(-lines);
      const text = kept.join("\n");
      this.#isCut ||= text.length < piece.textContent.length;
      [piece.textContent, characters, lines] = [text, characters - text.length, lines - kept.length];
      if (characters <= 0 || lines <= 0) {
        this.#isCut ||= index > 0;
        this.#pieces.splice(0, index);
        return;
      }
    }
  }

  #draw() {
    const notice = this.#isCut ? [{ className: "echo", textContent: "[Earlier output is left out.]\n" }] : [];
    const spans = [...notice, ...this.#pieces].map((piece) => Object.assign(document.createElement("span"), piece));
    this.#element.replaceChildren(...spans);
    this.#element.scrollTop = this.#element.scrollHeight;
    this.#isDue = false;
  }
}
