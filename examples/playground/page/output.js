// What programs print. It is only ever text.

/** Older output than this is dropped. */
const MOST_CHARACTERS = 200_000;
const MOST_PIECES = 2000;

export class Output {
  #element;
  #length = 0;

  /** @param {HTMLElement} element */
  constructor(element) {
    this.#element = element;
  }

  clear() {
    this.#element.replaceChildren();
    this.#length = 0;
  }

  /**
   * @param {string} textContent
   * @param {"" | "error" | "echo"} className
   */
  add(textContent, className = "") {
    const element = this.#element;
    element.append(Object.assign(document.createElement("span"), { textContent, className }));
    this.#length += textContent.length;
    while (element.childNodes.length > (this.#length > MOST_CHARACTERS ? 1 : MOST_PIECES)) {
      this.#length -= element.firstChild?.textContent?.length ?? 0;
      element.firstChild?.remove();
    }
    requestAnimationFrame(() => (element.scrollTop = element.scrollHeight));
  }

  /**
   * @param {string} text
   * @param {"" | "error" | "echo"} className
   */
  addLine(text, className = "") {
    const isOpen = this.#element.lastChild?.textContent?.endsWith("\n") === false;
    this.add(`${isOpen ? "\n" : ""}${text.trimEnd()}\n`, className);
  }
}
