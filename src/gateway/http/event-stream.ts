import { OverloadedError } from "../../base/errors.js";
import { securityHeaders } from "./reply.js";
import type { HttpExchange } from "./exchange.js";

/** A large event goes in slices, so that a reader on a slow link shows progress and is not taken for a stalled one. */
const sliceBytes = 64 * 1024;

/**
 * Writes server-sent events at the reader's pace. Nothing is queued: the sender waits, and a stalled reader is
 * disconnected.
 */
export class EventStream {
  readonly #exchange: HttpExchange;
  #isSending = false;

  constructor(exchange: HttpExchange) {
    this.#exchange = exchange;
    // The last header keeps nginx from holding events back.
    const headers = { "content-type": "text/event-stream", connection: "close", "x-accel-buffering": "no" };
    exchange.response.writeHead(200, { ...securityHeaders, ...headers });
  }

  get isSending(): boolean {
    return this.#isSending;
  }

  /** Resolves once there is room for the next event, or the reader has gone. */
  async send(event: string, id: number | undefined, data: unknown): Promise<void> {
    const { response, signal, quotas } = this.#exchange;
    // Some readers store an id as soon as they see its line, so the id comes after its data.
    const bytes = Buffer.from(
      `event: ${event}\ndata: ${JSON.stringify(data)}\n${id === undefined ? "" : `id: ${id}\n`}\n`,
    );
    if (bytes.length > sliceBytes && !quotas.eventBytes.hasRoomFor(bytes.length))
      throw new OverloadedError("this node holds too many bytes for other watchers; resume by Last-Event-ID");
    const release = quotas.eventBytes.take(bytes.length);
    this.#isSending = true;
    for (let start = 0; start < bytes.length && !signal.aborted; start += sliceBytes) {
      if (!response.write(bytes.subarray(start, start + sliceBytes))) await this.#drained();
    }
    this.#isSending = false;
    release();
  }

  end(): void {
    const { response, limits } = this.#exchange;
    response.setTimeout(limits.stallMs, () => response.destroy()).end();
  }

  #drained(): Promise<void> {
    const { response, limits, quotas } = this.#exchange;
    return new Promise((resolve) => {
      let release: (() => void) | undefined;
      let timer = setTimeout(() => {
        const waitMs = quotas.slowWatchers.hasRoomFor(1) ? limits.stallMs - limits.slowAfterMs : 0;
        release = quotas.slowWatchers.take(1);
        timer = setTimeout(() => response.destroy(), waitMs);
      }, limits.slowAfterMs);
      const done = (): void => {
        clearTimeout(timer);
        release?.();
        response.off("drain", done).off("close", done);
        resolve();
      };
      response.on("drain", done).on("close", done);
    });
  }
}
