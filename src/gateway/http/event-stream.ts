import { OverloadedError } from "../../base/errors.js";
import { guardHeaders } from "./reply.js";
import type { HttpRequest } from "./exchange.js";

/** A large event goes in slices, so that a reader on a slow link shows progress and is not taken for a stalled one. */
const sliceBytes = 64 * 1024;

/** Server-sent events, at the reader's pace. Nothing is queued: the sender waits, and a stalled reader is cut off. */
export class EventStream {
  readonly #visit: HttpRequest;
  #isSending = false;

  constructor(visit: HttpRequest) {
    this.#visit = visit;
    // The last header keeps nginx from holding events back.
    const headers = { "content-type": "text/event-stream", connection: "close", "x-accel-buffering": "no" };
    visit.response.writeHead(200, { ...guardHeaders, ...headers });
  }

  get isSending(): boolean {
    return this.#isSending;
  }

  /** Resolves once there is room for the next event, or the reader has gone. */
  async send(event: string, id: number | undefined, data: unknown): Promise<void> {
    const { response, signal, budgets } = this.#visit;
    // Some readers take up an id as soon as they see its line, so it comes after the data that it stands for.
    const bytes = Buffer.from(
      `event: ${event}\ndata: ${JSON.stringify(data)}\n${id === undefined ? "" : `id: ${id}\n`}\n`,
    );
    if (bytes.length > sliceBytes && !budgets.eventBytes.hasRoomFor(bytes.length))
      throw new OverloadedError("this node holds too many bytes for other watchers; resume by Last-Event-ID");
    const giveBack = budgets.eventBytes.take(bytes.length);
    this.#isSending = true;
    for (let start = 0; start < bytes.length && !signal.aborted; start += sliceBytes) {
      if (!response.write(bytes.subarray(start, start + sliceBytes))) await this.#drained();
    }
    this.#isSending = false;
    giveBack();
  }

  end(): void {
    const { response, bounds } = this.#visit;
    response.setTimeout(bounds.stallMs, () => response.destroy()).end();
  }

  #drained(): Promise<void> {
    const { response, bounds, budgets } = this.#visit;
    return new Promise((resolve) => {
      let giveBack: (() => void) | undefined;
      let timer = setTimeout(() => {
        const waitMs = budgets.slowWatchers.hasRoomFor(1) ? bounds.stallMs - bounds.slowAfterMs : 0;
        giveBack = budgets.slowWatchers.take(1);
        timer = setTimeout(() => response.destroy(), waitMs);
      }, bounds.slowAfterMs);
      const done = (): void => {
        clearTimeout(timer);
        giveBack?.();
        response.off("drain", done).off("close", done);
        resolve();
      };
      response.on("drain", done).on("close", done);
    });
  }
}
