import type { Clock } from "../../base/environment.js";
import type { Call } from "../../wire/call.js";

/** A user that has been quiet may send at once what its limit allows in this time. */
const burstMs = 100;
/** A call that would have to wait longer is turned away. It is well within the time that a client gives an attempt. */
const delayMsMax = 500;
const delayedCallsMax = 4096;
const delayedBytesMax = 8 * 1024 * 1024;
/** A request counts as one more for each this many bytes that it carries or gets. */
const bytesPerRequest = 16 * 1024;

interface DelayedCall {
  call: Call;
  bytes: number;
  dueAtMs: number;
}

/**
 * Holds one user's requests at this node to its limit. A call over the limit waits for its turn, in the order of arrival.
 * That slows a client down with no retries, which would cost the node about as much as serving them.
 */
export class RequestRate {
  readonly #clock: Clock;
  readonly #serve: (call: Call) => void;
  #perSecond: number;
  /** When the requests so far will have been paid for, at the allowed rate. */
  #paidUpAtMs = -Infinity;
  readonly #delayed: DelayedCall[] = [];
  #delayedBytes = 0;
  #cancelTimer: (() => void) | undefined;

  /** `serve` gets each delayed call when its turn has come. */
  constructor(clock: Clock, perSecond: number, serve: (call: Call) => void) {
    this.#clock = clock;
    this.#perSecond = perSecond;
    this.#serve = serve;
  }

  /** Changes the limit, and forgives what was used under the old one. */
  reset(perSecond: number): void {
    this.#perSecond = perSecond;
    this.#paidUpAtMs = -Infinity;
  }

  /** Says whether the call may be served now, has been kept for later, or must be turned away. */
  admit(call: Call, bytes: number): "now" | "later" | "full" {
    const nowMs = call.arrivedAtMs;
    const dueAtMs = this.#paidUpAtMs - burstMs;
    const isDue = dueAtMs <= nowMs && this.#delayed.length === 0;
    const isFull = this.#delayed.length >= delayedCallsMax || this.#delayedBytes >= delayedBytesMax;
    if (!isDue && (isFull || dueAtMs > nowMs + delayMsMax)) return "full";
    this.#pay(1 + Math.floor(bytes / bytesPerRequest), nowMs);
    if (isDue) return "now";
    this.#delayed.push({ call, bytes, dueAtMs });
    this.#delayedBytes += bytes;
    this.#schedule();
    return "later";
  }

  /** Counts the bytes of an answer against the calls that follow. */
  chargeAnswer(bytes: number): void {
    if (bytes >= bytesPerRequest) this.#pay(Math.floor(bytes / bytesPerRequest), this.#clock.monotonicMs());
  }

  /** Serves every delayed call at once. */
  flush(): void {
    this.#cancelTimer?.();
    this.#serveUpTo(Infinity);
  }

  #pay(requests: number, nowMs: number): void {
    this.#paidUpAtMs = Math.max(this.#paidUpAtMs, nowMs) + (1000 * requests) / this.#perSecond;
  }

  #schedule(): void {
    const [first] = this.#delayed;
    if (!first || this.#cancelTimer) return;
    const clock = this.#clock;
    const delayMs = Math.max(1, first.dueAtMs - clock.monotonicMs());
    this.#cancelTimer = clock.after(delayMs, () => this.#serveUpTo(clock.monotonicMs()));
  }

  #serveUpTo(nowMs: number): void {
    this.#cancelTimer = undefined;
    const notDue = this.#delayed.findIndex(({ dueAtMs }) => dueAtMs > nowMs);
    for (const { call, bytes } of this.#delayed.splice(0, notDue < 0 ? Infinity : notDue)) {
      this.#delayedBytes -= bytes;
      this.#serve(call);
    }
    this.#schedule();
  }
}
