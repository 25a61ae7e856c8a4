import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Logger } from "../../base/environment.js";
import type { CallStage } from "../../wire/call.js";

/** The log gets the slowest few requests of each period, and the count of the others. */
const periodMs = 1000;
const linesMax = 10;
/** The node remembers this many of its latest syncs, and of its latest pauses, that took at least so long. */
const delaysMax = 256;
const delayMsMin = 2;

/** A request that took too long. It has no key and no value, nor any message that could quote one. */
export interface SlowRequest {
  /** The partition's id, or its name if the request gave that. */
  partition: number | ByteString | undefined;
  request: string;
  answer: string;
  clientZone: string;
  bytes: number;
  arrivedAtMs: number;
  durationMs: number;
  stagesMs: Partial<Record<CallStage, number>>;
}

/** The latest times in which one part of the node was busy. */
class Delays {
  readonly #spans: [startMs: number, endMs: number][] = [];

  add(endMs: number, durationMs: number): void {
    if (durationMs >= delayMsMin && this.#spans.push([endMs - durationMs, endMs]) > delaysMax) this.#spans.shift();
  }

  /** How much of the request's time they cover. */
  within({ arrivedAtMs, durationMs }: SlowRequest): number {
    const overlap = ([startMs, endMs]: [number, number]): number =>
      Math.max(0, Math.min(endMs, arrivedAtMs + durationMs) - Math.max(startMs, arrivedAtMs));
    return this.#spans.reduce((sum, span) => sum + overlap(span), 0);
  }
}

function rounded(durationMs: number): number {
  return Math.round(durationMs * 10) / 10;
}

/** Logs slow requests, each with where its time went. */
export class SlowLog {
  readonly thresholdMs: number;
  readonly syncs = new Delays();
  /** The times for which the event loop ran no timer: it was busy, or the process was not running. */
  readonly pauses = new Delays();
  readonly #logger: Pick<Logger, "warn">;
  /** The slowest first. */
  #slowest: SlowRequest[] = [];
  #omitted = 0;
  #writtenAtMs = -Infinity;

  constructor(thresholdMs: number, logger: Pick<Logger, "warn">) {
    this.thresholdMs = thresholdMs;
    this.#logger = logger;
  }

  add(request: SlowRequest): void {
    const slowest = this.#slowest;
    const place = slowest.findIndex(({ durationMs }) => durationMs < request.durationMs);
    slowest.splice(place < 0 ? slowest.length : place, 0, request);
    this.#omitted += slowest.splice(linesMax).length;
  }

  /** Lines are written here and not at the answer, since only a tick shows how long the event loop has paused. */
  tick(nowMs: number, nameOf: (id: number) => ByteString | undefined): void {
    if (this.#slowest.length === 0 || nowMs - this.#writtenAtMs < periodMs) return;
    for (const slow of this.#slowest) {
      const { partition, request, answer, clientZone, bytes, durationMs, stagesMs } = slow;
      const name = typeof partition === "number" ? nameOf(partition) : partition;
      const fields = {
        partition: name && fromByteString(name),
        ...{ request, answer, clientZone, bytes },
        durationMs: rounded(durationMs),
        stagesMs: Object.fromEntries(Object.entries(stagesMs).map(([stage, spentMs]) => [stage, rounded(spentMs)])),
        diskMs: rounded(this.syncs.within(slow)),
        pausedMs: rounded(this.pauses.within(slow)),
      };
      this.#logger.warn(fields, "a request was slow");
    }
    if (this.#omitted > 0) this.#logger.warn({ requests: this.#omitted }, "more requests were slow than are logged");
    this.#slowest = [];
    this.#omitted = 0;
    this.#writtenAtMs = nowMs;
  }
}
