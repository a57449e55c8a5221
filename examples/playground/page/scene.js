// The shape editor on a canvas. The engine draws it, and is given the pointer and the keys.

/** @import { Client } from "./client.js" */
/** @import { Device, Input } from "./protocol.js" */

/** @type {Device[]} */
const BUTTONS = ["left", "middle", "right"];
/** @type {Record<string, string>} */
const KEYS = { Delete: "\x7F", Backspace: "\b", Enter: "\n", "+": "=", ArrowLeft: "←", ArrowUp: "↑", ArrowRight: "→", ArrowDown: "↓" };
/** After this many frames that are all alike, it waits for input. */
const PATIENCE = 30;
const LONGEST_FRAME = 0.05;

export class Scene {
  #canvas;
  /** @type {Input[]} */
  #events = [];
  #stillFrames = 0;
  /** @type {Uint8Array} */
  #pixels = new Uint8Array();
  #drawnAt = 0;
  /** Called when there is input to be drawn. */
  oninput = () => {};

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#canvas = canvas;
    canvas.onpointermove = (event) => event.isPrimary && this.#point(event);
    canvas.onpointerdown = canvas.onpointerup = canvas.onpointercancel = (event) => {
      if (!event.isPrimary) return;
      const isDown = event.type === "pointerdown";
      if (isDown) canvas.setPointerCapture(event.pointerId);
      if (event.type !== "pointercancel") this.#point(event);
      this.#press(BUTTONS[event.button] ?? "left", isDown, event);
    };
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.#press(event.deltaY < 0 ? "wheelUp" : "wheelDown", true, event);
    };
    canvas.onkeydown = canvas.onkeyup = (event) => {
      const key = KEYS[event.key] ?? event.key.toLowerCase();
      // The browser keeps its own shortcuts, but for undo and redo.
      if ([...key].length > 1 || ((event.ctrlKey || event.metaKey) && !"zy".includes(key))) return;
      event.preventDefault();
      this.#press({ key }, event.type === "keydown", event);
    };
  }

  /** @param {MouseEvent} event */
  #point(event) {
    if (this.#events.at(-1)?.kind === "pointer") this.#events.pop();
    this.#events.push({ kind: "pointer", x: event.offsetX, y: event.offsetY });
    this.oninput();
  }

  /**
   * @param {Device} device
   * @param {boolean} isDown
   * @param {MouseEvent | KeyboardEvent} event
   */
  #press(device, isDown, { shiftKey, ctrlKey, metaKey, altKey }) {
    this.#events.push({ kind: "button", device, isDown, shift: shiftKey, ctrl: ctrlKey || metaKey, alt: altKey });
    this.oninput();
  }

  /**
   * Draws one frame, and says whether another is worth drawing.
   * @param {Client} client
   * @param {boolean} isPaused
   */
  async draw(client, isPaused) {
    const [canvas, now] = [this.#canvas, performance.now() / 1000];
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const seconds = isPaused ? 0 : Math.min(LONGEST_FRAME, now - this.#drawnAt);
    this.#drawnAt = now;
    const { bytes } = await client.ask({ ask: "scene", events: this.#events.splice(0), seconds, size: [width, height] });
    const isStill = bytes.length === this.#pixels.length && bytes.every((byte, index) => byte === this.#pixels[index]);
    [this.#pixels, this.#stillFrames] = [bytes, isStill ? this.#stillFrames + 1 : 0];
    [canvas.width, canvas.height] = [width, height];
    canvas.getContext("2d")?.putImageData(new ImageData(new Uint8ClampedArray(bytes.buffer), width, height), 0, 0);
    return !isPaused && this.#stillFrames < PATIENCE;
  }
}
