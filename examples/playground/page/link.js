// A program as the fragment of a link, which no server sees: JSON, deflated, in base64 for URLs.

import { languageOf } from "./languages.js";

const START = "#program=";
const MOST_BYTES = 4 << 20;

/** @typedef {{ name: string, text: string, input: string }} Shared */

/** @type {(program: Shared) => Promise<string>} */
export async function toFragment({ name, text, input }) {
  const packed = new Blob([JSON.stringify({ name, text, input })]).stream().pipeThrough(new CompressionStream("deflate-raw"));
  const bytes = new Uint8Array(await new Response(packed).arrayBuffer());
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  return START + base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/**
 * Null if it is no program's. It throws if it is damaged.
 * @type {(fragment: string) => Promise<Shared | null>}
 */
export async function fromFragment(fragment) {
  if (!fragment.startsWith(START)) return null;
  const packed = atob(fragment.slice(START.length).replaceAll("-", "+").replaceAll("_", "/"));
  let size = 0;
  const bounded = new TransformStream({
    transform(/** @type {Uint8Array} */ chunk, output) {
      size += chunk.length;
      if (size > MOST_BYTES) output.error(new RangeError("too long"));
      else output.enqueue(chunk);
    },
  });
  const stream = new Blob([Uint8Array.from(packed, (byte) => byte.charCodeAt(0))]).stream();
  const { name, text, input } = await new Response(stream.pipeThrough(new DecompressionStream("deflate-raw")).pipeThrough(bounded)).json();
  if (![name, text, input].every((part) => typeof part === "string") || !languageOf(name)) throw new TypeError("not a program");
  return { name: plainName(name), text, input };
}

/** @type {(name: string) => string} */
export const plainName = (name) => name.slice(name.lastIndexOf("/") + 1).replace(/[^\p{L}\p{N}.]+/gu, "-").slice(-60);
