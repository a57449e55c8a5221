// The five languages, and how each is coloured.

/**
 * @typedef {object} Language
 * @property {string} name
 * @property {string[]} extensions
 * @property {RegExp} colours Each named group is a class in the style sheet.
 */

/** @type {Record<"whisper" | "whothm" | "whenever" | "biia" | "wiwh", Language>} */
export const LANGUAGES = {
  whisper: {
    name: "Whisper",
    extensions: ["wsp"],
    colours: /(?<comment>;.*|#\|[^]*?(?:\|#|$))|(?<string>"(?:[^"\\]|\\[^])*"?|#\\.\w*)|(?<=\()(?<keyword>(?:def[\w-]*|let\*?|lambda|if|cond|case|when|unless|while|do(?:times|list)?|set|bind|try|catch|match|and|or|environment)(?=[\s)]))|(?<=[\s('])(?<number>[-+]?\.?\d[^\s()]*|:[\w-]+|(?:nil|t)(?=[\s)]))/g,
  },
  whothm: {
    name: "Whothm",
    extensions: ["whothm"],
    colours: /\b(?<keyword>begin|end|draw)\b|(?<number>-?\b\d+)|\b(?<string>[TF]{2})\b/g,
  },
  whenever: {
    name: "Whenever",
    extensions: ["whenever", "we", "wr", "wnvr"],
    colours: /(?<comment>\/\/.*|\/\*[^]*?(?:\*\/|$))|(?<string>"(?:[^"\\\n]|\\.)*"?)|\b(?<keyword>defer|again|forget|print|put|read|N|U)\b|(?<number>\b\d+)/g,
  },
  biia: {
    name: "But Is It Art?",
    extensions: ["biia"],
    colours: /(?<string>[a-p]+)|(?<number>[A-P]+)|(?<filler>[^a-pA-P\s][^a-pA-P]*)/g,
  },
  wiwh: {
    name: "WIWH",
    extensions: ["wiwh"],
    colours: /(?<filler>\/|::)|(?<number>[-+]\d+)|(?<keyword>this sampled|artist:|song:|album:)|(?<string>fast-forward|reversed|listen closely|let's play it again)/gi,
  },
};

/** @type {(file: string) => Language | undefined} */
export function languageOf(file) {
  const extension = file.slice(file.lastIndexOf(".") + 1).toLowerCase();
  return Object.values(LANGUAGES).find((language) => language.extensions.includes(extension));
}
