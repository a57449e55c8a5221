// The programs on the page. Each that differs from its example is kept in the browser's storage.

/**
 * @typedef {object} Program
 * @property {string} text
 * @property {string} input
 * @property {boolean} isShared It came from a link, so it runs under tighter limits.
 */

const PREFIX = "whisper-program:";
const CHOSEN = "whisper-chosen";
/** @type {Record<string, string>} */
const INPUTS = { "complement.biia": "GATTACA", "shout.wiwh": "whisper" };

export class Shelf {
  /** @type {Map<string, Program>} */
  #originals = new Map();
  /** @type {Map<string, Program>} */
  #own = new Map();
  #complain;

  /**
   * @param {[string, string][]} examples
   * @param {() => void} complain Called when the storage will not take something.
   */
  constructor(examples, complain) {
    this.#complain = complain;
    for (const [name, text] of examples) this.#originals.set(name, { text, input: INPUTS[name] ?? "", isShared: false });
    this.#use((storage) => {
      for (const key of Object.keys(storage).filter((name) => name.startsWith(PREFIX)).sort()) {
        this.#own.set(key.slice(PREFIX.length), JSON.parse(storage[key]));
      }
    });
  }

  /**
   * Takes in what another tab has stored, and returns the name of the program that it changed.
   * @param {StorageEvent} event
   */
  follow({ key, newValue }) {
    if (!key?.startsWith(PREFIX)) return null;
    const name = key.slice(PREFIX.length);
    if (newValue) this.#own.set(name, JSON.parse(newValue));
    else this.#own.delete(name);
    return name;
  }

  /** The programs that the user has written or changed. */
  get own() {
    return new Map(this.#own);
  }

  /**
   * @template T
   * @param {(storage: Storage) => T} job
   */
  #use(job) {
    try {
      return job(localStorage);
    } catch {
      this.#complain();
      return null;
    }
  }

  get names() {
    return [...new Set([...this.#originals.keys(), ...this.#own.keys()])];
  }

  get chosen() {
    const name = this.#use((storage) => storage.getItem(CHOSEN));
    return name && this.get(name) ? name : this.names[0];
  }

  set chosen(name) {
    this.#use((storage) => storage.setItem(CHOSEN, name));
  }

  /** @param {string} name */
  get(name) {
    return this.#own.get(name) ?? this.#originals.get(name);
  }

  /** @param {string} name */
  isOwn = (name) => this.#own.has(name);

  /** @param {string} name */
  hasOriginal = (name) => this.#originals.has(name);

  /**
   * @param {string} name
   * @param {Program} program
   */
  keep(name, program) {
    this.#own.set(name, program);
    this.#use((storage) => storage.setItem(PREFIX + name, JSON.stringify(program)));
  }

  /** @param {string} name */
  discard(name) {
    this.#own.delete(name);
    this.#use((storage) => storage.removeItem(PREFIX + name));
  }

  /**
   * Keeps a program beside the others, never in place of one, and returns its name.
   * @param {string} wanted
   * @param {Program} program
   */
  add(wanted, program) {
    for (let count = 1; ; count += 1) {
      const name = count === 1 ? wanted : wanted.replace(/(?=\.[^.]*$)/, `-${count}`);
      const known = this.get(name);
      if (!known) this.keep(name, program);
      if (!known || (known.text === program.text && known.input === program.input)) return name;
    }
  }
}
