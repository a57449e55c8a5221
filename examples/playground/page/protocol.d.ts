// What the page asks, and what it is told. `src/protocol.rs` says what each means.

type Pair = [number, number];

export type Device = "left" | "middle" | "right" | "wheelUp" | "wheelDown" | { key: string };

export type Input =
  | { kind: "pointer"; x: number; y: number }
  | { kind: "button"; device: Device; isDown: boolean; shift: boolean; ctrl: boolean; alt: boolean };

export type Request =
  | { ask: "examples" | "witness" }
  | { ask: "reset"; isShared: boolean; input: string }
  | { ask: "save" | "start" | "encode" | "decode"; path: string }
  | { ask: "advance"; steps: number | null }
  | { ask: "isWhole" | "entry"; text: string }
  | { ask: "drawing"; origin: Pair; size: Pair; passes: number }
  | { ask: "scene"; events: Input[]; seconds: number; size: Pair };

export interface Failure {
  report: string;
  place: [file: string, line: number, column: number] | null;
}

export type Bytes = Uint8Array<ArrayBuffer>;

export interface Reply {
  failure: Failure | null;
  text: string | null;
  examples: [name: string, text: string][];
  isOver: boolean;
  line: number | null;
  isUnfinished: boolean;
  hasScene: boolean;
  bytes: Bytes;
}

export interface Printed {
  isError: boolean;
  text: string;
}

export type ToWorker = { module: WebAssembly.Module } | { request: Request; bytes?: Bytes };
export type FromWorker = { printed: Printed[] } | { reply: Reply } | { crash: string };
