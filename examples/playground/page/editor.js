// A text area over a coloured copy of its text.

/** @import { Language } from "./languages.js" */

/** A longer text is shown plain, so that typing stays quick. */
const MOST_COLOURED = 60_000;

export class Editor {
  #area;
  #copy;
  /** @type {Language | undefined} */
  #language;
  /** @type {{ start: number, end: number, kind: string } | null} */
  #mark = null;

  /**
   * @param {HTMLTextAreaElement} area
   * @param {HTMLElement} copy
   */
  constructor(area, copy) {
    this.#area = area;
    this.#copy = copy;
    area.addEventListener("input", () => this.unmark());
    area.addEventListener("scroll", () => copy.scrollTo(area.scrollLeft, area.scrollTop));
  }

  /**
   * @param {string} text
   * @param {Language | undefined} language
   */
  show(text, language) {
    [this.#area.value, this.#language] = [text, language];
    this.#area.scrollTo(0, 0);
    this.unmark();
  }

  unmark() {
    this.#mark = null;
    this.#paint();
  }

  /**
   * Marks the word at a column, or with none the whole line. Both count from 1.
   * @param {"mistake" | "next"} kind
   * @param {number} line
   * @param {number} [column]
   */
  mark(kind, line, column) {
    const lines = this.#area.value.split("\n");
    const text = lines[line - 1] ?? "";
    const before = column ? [...text].slice(0, column - 1).join("") : "";
    const start = lines.slice(0, line - 1).reduce((sum, earlier) => sum + earlier.length + 1, before.length);
    const word = column ? (/^.[^\s(),;]*/u.exec(text.slice(before.length))?.[0] ?? "") : text;
    // An error at the end of a line has nothing under it, so the character before is marked.
    this.#mark = { start: word || start === 0 ? start : start - 1, end: start + word.length, kind };
    this.#paint();
    const top = (line - 1) * parseFloat(getComputedStyle(this.#area).lineHeight);
    const { scrollTop, clientHeight } = this.#area;
    if (top < scrollTop || top > scrollTop + clientHeight - 40) this.#area.scrollTop = top - clientHeight / 2;
  }

  #paint() {
    const text = this.#area.value;
    const mark = this.#mark ?? { start: text.length, end: text.length, kind: "" };
    const pieces = document.createDocumentFragment();
    let done = 0;
    /** @type {(end: number, kind: string) => void} */
    const addUpTo = (end, kind) => {
      for (const cut of [mark.start, mark.end, end]) {
        if (cut <= done || cut > end) continue;
        const className = done >= mark.start && done < mark.end ? `${kind} ${mark.kind}` : kind;
        const textContent = text.slice(done, cut);
        pieces.append(className ? Object.assign(document.createElement("span"), { className, textContent }) : textContent);
        done = cut;
      }
    };
    const matches = this.#language && text.length <= MOST_COLOURED ? text.matchAll(this.#language.colours) : [];
    for (const match of matches) {
      addUpTo(match.index, "");
      addUpTo(match.index + match[0].length, Object.entries(match.groups ?? {}).find(([, found]) => found)?.[0] ?? "");
    }
    addUpTo(text.length, "");
    this.#copy.replaceChildren(pieces, "\n");
    this.#copy.scrollTo(this.#area.scrollLeft, this.#area.scrollTop);
  }
}
