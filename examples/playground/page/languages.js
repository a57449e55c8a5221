// The languages: how each is coloured, and which of the page's controls apply to it. The controls are
// shown before any program has started, so the engine cannot be asked.

/**
 * @typedef {object} Language
 * @property {string} name
 * @property {string[]} extensions
 * @property {RegExp} colours Each named group is a class in the style sheet.
 * @property {"script" | "text" | "witness" | "drawing"} result What running a program gives. A script is evaluated
 *   whole. The rest are machines, which print text, also find a witness, or draw without end and read no input.
 * @property {boolean} [canStep] Single steps are worth watching.
 * @property {boolean} [hasVideo] A program can be made into a video.
 */

/** @type {Record<string, Language>} */
export const LANGUAGES = {
  whisper: {
    name: "Whisper",
    extensions: ["wsp"],
    result: "script",
    colours: /(?<comment>;.*|#\|[^]*?(?:\|#|$))|(?<string>"(?:[^"\\]|\\[^])*"?|#\\.\w*)|(?<=\()(?<keyword>(?:def[\w-]*|let\*?|lambda|if|cond|case|when|unless|while|do(?:times|list)?|set|bind|try|catch|match|and|or|environment)(?=[\s)]))|(?<=[\s('])(?<number>[-+]?\.?\d[^\s()]*|:[\w-]+|(?:nil|t)(?=[\s)]))/g,
  },
  whothm: {
    name: "Whothm",
    extensions: ["whothm"],
    result: "drawing",
    canStep: true,
    colours: /\b(?<keyword>begin|end|draw)\b|(?<number>-?\b\d+)|\b(?<string>[TF]{2})\b/g,
  },
  whenever: {
    name: "Whenever",
    extensions: ["whenever", "we", "wr", "wnvr"],
    result: "text",
    canStep: true,
    colours: /(?<comment>\/\/.*|\/\*[^]*?(?:\*\/|$))|(?<string>"(?:[^"\\\n]|\\.)*"?)|\b(?<keyword>defer|again|forget|print|put|read|N|U)\b|(?<number>\b\d+)/g,
  },
  biia: {
    name: "But Is It Art?",
    extensions: ["biia"],
    result: "witness",
    colours: /(?<string>[a-p]+)|(?<number>[A-P]+)|(?<filler>[^a-pA-P\s][^a-pA-P]*)/g,
  },
  wiwh: {
    name: "WIWH",
    extensions: ["wiwh"],
    result: "text",
    canStep: true,
    hasVideo: true,
    colours: /(?<filler>\/|::)|(?<number>[-+]\d+)|(?<keyword>this sampled|artist:|song:|album:)|(?<string>fast-forward|reversed|listen closely|let's play it again)/gi,
  },
};

/** @type {(file: string) => Language | undefined} */
export function languageOf(file) {
  const extension = file.slice(file.lastIndexOf(".") + 1).toLowerCase();
  return Object.values(LANGUAGES).find((language) => language.extensions.includes(extension));
}
