// A Whothm drawing, which can be panned and zoomed while it grows.

/** @import { Client } from "./client.js" */

const [LEAST_ZOOM, MOST_ZOOM] = [0.5, 48];
const INK = "*".charCodeAt(0);

export class Drawing {
  #canvas;
  /** The drawing's coordinates of the top left corner, and the size of its pixels. */
  #view = { x: 0, y: 0, zoom: 1 };
  /** @type {Map<number, { x: number, y: number }>} */
  #fingers = new Map();
  passes = 0;
  /** Called when the view has changed. */
  onmove = () => {};

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.#canvas = canvas;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#fingers.set(event.pointerId, { x: event.offsetX, y: event.offsetY });
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#fingers.delete(event.pointerId);
    canvas.onpointermove = (event) => {
      if (!this.#fingers.has(event.pointerId)) return;
      const before = this.#grip();
      this.#fingers.set(event.pointerId, { x: event.offsetX, y: event.offsetY });
      const after = this.#grip();
      this.#move(before, after, after.spread / before.spread);
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      const at = { x: event.offsetX, y: event.offsetY };
      this.#move(at, at, event.deltaY < 0 ? 1.2 : 1 / 1.2);
    };
  }

  reset() {
    [this.#view, this.passes] = [{ x: -2, y: -2, zoom: 3 }, 0];
  }

  /** The middle of the first two fingers, and how far apart they are. */
  #grip() {
    const [a, b = a] = this.#fingers.values();
    return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, spread: Math.hypot(a.x - b.x, a.y - b.y) || 1 };
  }

  /**
   * @param {{ x: number, y: number }} from
   * @param {{ x: number, y: number }} to
   * @param {number} factor
   */
  #move(from, to, factor) {
    const old = this.#view;
    const zoom = Math.min(MOST_ZOOM, Math.max(LEAST_ZOOM, old.zoom * factor));
    this.#view = { x: old.x + from.x / old.zoom - to.x / zoom, y: old.y + from.y / old.zoom - to.y / zoom, zoom };
    this.onmove();
  }

  /**
   * Draws it as it is after `passes`, and says where that is.
   * @param {Client} client
   */
  async draw(client) {
    const [canvas, { x, y, zoom }, passes] = [this.#canvas, this.#view, this.passes];
    const [left, top] = [x, y].map(Math.floor);
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.ceil(side / zoom) + 1);
    const { bytes } = await client.ask({ ask: "drawing", origin: [left, top], size: [width, height], passes });
    const image = new ImageData(width, height);
    new Uint32Array(image.data.buffer).set(Uint32Array.from(bytes, (pixel) => (pixel === INK ? 0xff342824 : 0xffffffff)));
    const bitmap = await createImageBitmap(image);
    [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
    const [context, scale] = [canvas.getContext("2d"), zoom * devicePixelRatio];
    if (context) context.imageSmoothingEnabled = scale < 1;
    context?.drawImage(bitmap, (left - x) * scale, (top - y) * scale, width * scale, height * scale);
    bitmap.close();
    return `Pass ${passes}, from (${left}, ${top}) at ${zoom.toFixed(1)}×`;
  }
}
