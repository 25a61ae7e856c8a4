import type { Clock } from "../../base/environment.js";
import type { Call } from "../../wire/call.js";

/** A user that has been quiet may send at once what its limit allows in this time. */
const burstMs = 100;
/** A call that would have to wait longer is turned away. It is well within the time that a client gives an attempt. */
const delayMsMax = 500;
const delayedCallsMax = 4096;
const delayedBytesMax = 8 * 1024 * 1024;
/**
 * A request counts as one more for each this many bytes that it writes or reads. Writing weighs more, since every replica puts those
 * bytes into its log, its journal and LMDB.
 */
const bytesPerRequest = { written: 1024, read: 4 * 1024 };
/** Delayed calls are served in groups this far apart, as calls that share their messages and syncs cost far less. */
const groupMs = 25;

interface DelayedCall {
  call: Call;
  bytes: number;
  requests: number;
}

/** What becomes of a call that has waited. */
interface DelayedCallSink {
  serve(call: Call): void;
  refuse(call: Call): void;
}

/**
 * Holds one user's requests at this node to its limit. A call over the limit waits for its turn, in the order of arrival.
 * That slows a client down with few retries, which would cost the node about as much as serving them. A call is paid for
 * when it is served, so a large answer also holds back the calls that wait already.
 */
export class RequestRate {
  readonly #clock: Clock;
  readonly #sink: DelayedCallSink;
  #perSecond: number;
  /** When the requests so far will have been paid for, at the allowed rate. */
  #paidUpAtMs = -Infinity;
  readonly #delayed: DelayedCall[] = [];
  #delayedBytes = 0;
  #delayedRequests = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(clock: Clock, perSecond: number, sink: DelayedCallSink) {
    this.#clock = clock;
    this.#perSecond = perSecond;
    this.#sink = sink;
  }

  get perSecond(): number {
    return this.#perSecond;
  }

  /** Changes the limit, and forgives what was used under the old one. */
  reset(perSecond: number): void {
    this.#perSecond = perSecond;
    this.#paidUpAtMs = -Infinity;
  }

  /** Says whether the call may be served now, has been kept for later, or must be turned away. */
  admit(call: Call, bytes: number): "now" | "later" | "full" {
    const nowMs = call.arrivedAtMs;
    const writes = ["write", "twoPhase", "load"].includes(call.request.type);
    const requests = 1 + Math.floor(bytes / (writes ? bytesPerRequest.written : bytesPerRequest.read));
    if (this.#dueAtMs <= nowMs && this.#delayed.length === 0) {
      this.#pay(requests, nowMs);
      return "now";
    }
    const waitMs = Math.max(0, this.#dueAtMs - nowMs) + (1000 * this.#delayedRequests) / this.#perSecond;
    if (waitMs > delayMsMax || this.#delayed.length >= delayedCallsMax || this.#delayedBytes >= delayedBytesMax)
      return "full";
    this.#delayed.push({ call, bytes, requests });
    this.#delayedBytes += bytes;
    this.#delayedRequests += requests;
    this.#schedule();
    return "later";
  }

  /** Counts the bytes of an answer against the calls that follow. */
  chargeAnswer(bytes: number): void {
    const requests = Math.floor(bytes / bytesPerRequest.read);
    if (requests > 0) this.#pay(requests, this.#clock.monotonicMs());
  }

  /** Serves every delayed call at once. */
  flush(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#delayedBytes = this.#delayedRequests = 0;
    for (const { call } of this.#delayed.splice(0)) this.#sink.serve(call);
  }

  /** When the next call may be served. */
  get #dueAtMs(): number {
    return this.#paidUpAtMs - burstMs;
  }

  #pay(requests: number, nowMs: number): void {
    this.#paidUpAtMs = Math.max(this.#paidUpAtMs, nowMs) + (1000 * requests) / this.#perSecond;
  }

  #schedule(): void {
    const [first] = this.#delayed;
    if (!first || this.#cancelTimer) return;
    const atMs = Math.min(this.#dueAtMs, first.call.arrivedAtMs + delayMsMax);
    this.#cancelTimer = this.#clock.after(Math.max(groupMs, atMs - this.#clock.monotonicMs()), () => this.#serveDue());
  }

  #serveDue(): void {
    const nowMs = this.#clock.monotonicMs();
    this.#cancelTimer = undefined;
    for (let first = this.#delayed[0]; first; first = this.#delayed[0]) {
      const isDue = this.#dueAtMs <= nowMs;
      if (!isDue && nowMs < first.call.arrivedAtMs + delayMsMax) break;
      this.#delayed.shift();
      this.#delayedBytes -= first.bytes;
      this.#delayedRequests -= first.requests;
      if (isDue) {
        this.#pay(first.requests, nowMs);
        this.#sink.serve(first.call);
      } else this.#sink.refuse(first.call);
    }
    this.#schedule();
  }
}
