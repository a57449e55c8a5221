// Runs programs, and shows what they do.

/** @import { Bytes, Reply, Request } from "./protocol.js" */
/** @import { Editor } from "./editor.js" */
/** @import { Program } from "./shelf.js" */
import { Client, Failed, Stopped } from "./client.js";
import { page } from "./dom.js";
import { Drawing } from "./drawing.js";
import { languageOf } from "./languages.js";
import { Output } from "./output.js";
import { Scene } from "./scene.js";

/** A shared guest program is paused after running for this long. */
const SHARED_MILLISECONDS = 10_000;
/** How long the worker has to finish what it is doing, before Stop ends it. */
const GRACE_MILLISECONDS = 250;

/** @type {(milliseconds: number) => Promise<void>} */
const wait = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export class Runner {
  client;
  output = new Output(page.output);
  #editor;
  #drawing = new Drawing(page.drawing);
  #scene = new Scene(page.scene);
  /**
   * The program whose machine or scene the engine has, while it can go on.
   * @type {{ path: string } | null}
   */
  #live = null;
  /** @type {Promise<void> | null} */
  #job = null;
  #isStopping = false;
  /** The picture on show needs drawing again. */
  #isStale = false;
  #path = "";
  /** The scene's time stands still, though it can be dragged. */
  #isPaused = false;
  #ownFiles;
  /** A script is running, which could only be stopped by losing its definitions. */
  isEvaluating = false;

  /**
   * @param {WebAssembly.Module} module
   * @param {Editor} editor
   * @param {() => Map<string, Program>} ownFiles
   */
  constructor(module, editor, ownFiles) {
    this.#ownFiles = ownFiles;
    this.client = new Client(module, ({ isError, text }) => this.output.add(text, isError ? "error" : ""));
    this.#editor = editor;
    this.#drawing.onmove = this.#scene.oninput = () => this.#redraw();
    new ResizeObserver(() => this.#redraw()).observe(page.results);
  }

  /**
   * Does one thing at a time, each after stopping the last.
   * @param {() => Promise<void>} work
   */
  async #do(work) {
    while (this.#job) await this.stop();
    page.stop.disabled = false;
    this.#job = work().catch((error) => this.#report(error)).finally(() => {
      [this.#job, this.#isStopping, page.stop.disabled] = [null, false, true];
    });
    await this.#job;
  }

  /** What the Stop button does. */
  pause() {
    this.#isPaused = true;
    return this.stop();
  }

  async stop() {
    const job = this.#job;
    this.#isStopping = job !== null;
    await Promise.race([job, wait(GRACE_MILLISECONDS)]);
    if (job && this.#job === job) this.client.end();
    await job;
  }

  /** @param {unknown} error */
  #report(error) {
    this.#live = null;
    page.scene.hidden ||= !this.client.isReady;
    if (error instanceof Stopped) return this.output.addLine("Stopped. Its definitions and its scene are gone.", "echo");
    this.output.addLine(error instanceof Error ? error.message : String(error), "error");
    if (error instanceof Failed && error.place?.[0] === this.#path) this.#editor.mark("mistake", error.place[1], error.place[2]);
  }

  /** The program's text has changed, so the next run starts afresh. */
  outdate() {
    this.#path = "";
  }

  async clear() {
    await this.stop();
    [this.#live, this.#path] = [null, ""];
    this.#clearResults();
  }

  #clearResults() {
    this.output.clear();
    this.#editor.unmark();
    page.drawing.hidden = page.scene.hidden = page.figure.hidden = page.state.hidden = true;
  }

  /**
   * @param {string} name
   * @param {Program} program
   */
  async #load(name, { text, input, isShared }) {
    this.#clearResults();
    [this.#live, this.#path, this.#isPaused] = [null, `/${name}`, false];
    await this.client.ask({ ask: "reset", isShared, input });
    const files = (isShared ? new Map() : this.#ownFiles()).set(name, { text, input, isShared });
    /** @type {(entry: [string, Program]) => Promise<Reply>} */
    const save = ([file, program]) => this.client.ask({ ask: "save", path: `/${file}` }, new TextEncoder().encode(program.text));
    await Promise.all([...files].map(save));
  }

  /** @param {Request} request */
  async #evaluate(request) {
    this.isEvaluating = true;
    return this.client.ask(request).finally(() => (this.isEvaluating = false));
  }

  /**
   * Runs a program, or takes one step of it. A guest that was paused goes on from there.
   * @param {string} name
   * @param {Program} program
   * @param {boolean} isOneStep
   */
  run(name, program, isOneStep) {
    const [result, path] = [languageOf(name)?.result, `/${name}`];
    return this.#do(async () => {
      if (this.#live?.path !== path || this.#path !== path || result === "script") {
        await this.#load(name, program);
        const reply = await this.#evaluate({ ask: "start", path });
        this.#live = { path };
        if (result === "script") return this.#afterScript(reply);
        this.#drawing.reset();
        if (isOneStep && result !== "drawing") return this.#showState(reply);
      }
      const end = program.isShared ? performance.now() + SHARED_MILLISECONDS : Infinity;
      do {
        if (result === "drawing") await this.#grow();
        else await this.#advance(isOneStep, result === "witness");
      } while (this.#live && !isOneStep && !this.#isStopping && performance.now() < end);
      if (this.#live && !isOneStep) this.output.addLine("Paused. Run goes on from here.", "echo");
    });
  }

  async #grow() {
    page.drawing.hidden = page.state.hidden = false;
    this.#drawing.passes += 1;
    [page.state.textContent] = await Promise.all([this.#drawing.draw(this.client), wait(30)]);
  }

  /**
   * @param {boolean} isOneStep
   * @param {boolean} hasWitness
   */
  async #advance(isOneStep, hasWitness) {
    const reply = await this.client.ask({ ask: "advance", steps: isOneStep ? 1 : null });
    this.#showState(reply, isOneStep || this.#isStopping || reply.isOver);
    if (!reply.isOver) return;
    this.#live = null;
    if (hasWitness) this.#showPicture((await this.client.ask({ ask: "witness" })).bytes, "The witness", "witness.png");
  }

  /** @param {Reply} reply */
  #showState({ text, line, isOver }, isResting = true) {
    page.state.hidden = false;
    page.state.textContent = isOver ? `Halted. ${text}` : text;
    if (!isResting || !this.#path) return;
    if (line) this.#editor.mark("next", line);
    else this.#editor.unmark();
  }

  /**
   * @param {Bytes} png
   * @param {string} description
   * @param {string} name
   */
  #showPicture(png, description, name) {
    URL.revokeObjectURL(page.picture.src);
    page.picture.src = page.download.href = URL.createObjectURL(new Blob([png], { type: "image/png" }));
    [page.picture.alt, page.download.download, page.figure.hidden] = [description, name, false];
  }

  /** @param {Reply} reply */
  async #afterScript({ hasScene }) {
    if (!hasScene) return;
    this.#live ??= { path: "" };
    [page.scene.hidden, page.drawing.hidden, page.figure.hidden] = [false, true, true];
    await this.#animate();
  }

  /** Draws the scene or the drawing for as long as it changes. */
  async #animate() {
    this.#isStale = true;
    while (this.#isStale && !this.#isStopping) {
      this.#isStale = false;
      if (page.scene.hidden) page.state.textContent = await this.#drawing.draw(this.client);
      else if (await this.#scene.draw(this.client, this.#isPaused)) this.#isStale = true;
      await Promise.race([new Promise(requestAnimationFrame), wait(100)]);
    }
  }

  #redraw() {
    this.#isStale = true;
    if (this.#live && !this.#job && !(page.scene.hidden && page.drawing.hidden)) void this.#do(() => this.#animate());
  }

  /**
   * @param {string} name
   * @param {Program} program
   */
  film(name, program) {
    return this.#do(async () => {
      await this.#load(name, program);
      const { bytes } = await this.client.ask({ ask: "encode", path: `/${name}` });
      this.#showPicture(bytes, "The program as a video", name.replace(/\.[^.]*$/, ".apng"));
    });
  }

  /**
   * The text of a WIWH video, unless it cannot be read.
   * @param {string} name
   * @param {Bytes} video
   */
  async decode(name, video) {
    /** @type {{ text: string | null }} */
    let reply = { text: null };
    await this.#do(async () => {
      await this.#load("video.wiwh", { text: "", input: "", isShared: false });
      await this.client.ask({ ask: "save", path: `/${name}` }, video);
      reply = await this.client.ask({ ask: "decode", path: `/${name}` });
    });
    return reply.text;
  }

  /**
   * Evaluates what was typed, among the last script's definitions.
   * @param {string} text
   * @param {() => void} unfinished Called instead, if it needs more text.
   */
  enter(text, unfinished) {
    return this.#do(async () => {
      if (!this.client.isReady) await this.client.ask({ ask: "reset", isShared: false, input: page.input.value });
      if ((await this.client.ask({ ask: "isWhole", text })).isUnfinished) return unfinished();
      this.output.addLine(`whisper> ${text}`, "echo");
      const live = this.#live;
      try {
        const reply = await this.#evaluate({ ask: "entry", text });
        this.output.addLine(reply.text ?? "");
        await this.#afterScript(reply);
      } catch (error) {
        this.#report(error);
        // The scene is still there after a mistake, but not after the worker has been ended.
        if (this.client.isReady) this.#live = live;
        if (this.#live && !page.scene.hidden) await this.#animate();
      }
    });
  }
}
