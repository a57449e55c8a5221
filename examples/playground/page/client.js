// The page's side of the worker.

/** @import { Bytes, Failure, FromWorker, Printed, Reply, Request } from "./protocol.js" */

/** The worker was ended before it answered. */
export class Stopped extends Error {}

export class Failed extends Error {
  /** @param {Failure} failure */
  constructor({ report, place }) {
    super(report);
    this.place = place;
  }
}

export class Client {
  /** @type {Worker | null} */
  #worker = null;
  /** @type {{ resolve: (reply: Reply) => void, reject: (error: Error) => void }[]} */
  #waiting = [];
  #module;
  #print;
  /** Whether the worker has been given an engine with the examples in it. */
  isReady = false;

  /**
   * @param {WebAssembly.Module} module
   * @param {(piece: Printed) => void} print
   */
  constructor(module, print) {
    this.#module = module;
    this.#print = print;
  }

  /**
   * @param {Request} request
   * @param {Bytes} [bytes]
   * @returns {Promise<Reply>}
   */
  ask(request, bytes) {
    this.#worker ??= this.#start();
    this.#worker.postMessage({ request, bytes });
    this.isReady ||= request.ask === "reset";
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  /** Ends the worker, whatever it is doing. The next request starts another. */
  end(reason = new Stopped()) {
    this.#worker?.terminate();
    [this.#worker, this.isReady] = [null, false];
    for (const { reject } of this.#waiting.splice(0)) reject(reason);
  }

  #start() {
    const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
    worker.postMessage({ module: this.#module });
    worker.onerror = () => this.end(new Error("The worker could not be started."));
    /** @param {MessageEvent<FromWorker>} event */
    worker.onmessage = ({ data }) => {
      if (worker !== this.#worker) return;
      if ("printed" in data) data.printed.forEach(this.#print);
      else if ("crash" in data) this.end(new Error(`The engine crashed: ${data.crash}`));
      else if (data.reply.failure) this.#waiting.shift()?.reject(new Failed(data.reply.failure));
      else this.#waiting.shift()?.resolve(data.reply);
    };
    return worker;
  }
}
