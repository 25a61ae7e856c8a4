import { ClosedError, type DPaxosError } from "../base/errors.js";
import { AbortListeners } from "../sdk/abort-listeners.js";

const abortListeners = new AbortListeners();

/** Whether a later attempt, perhaps at another node, could succeed. `CLOSED` is from a node that is stopping. */
export function isPassing({ code }: DPaxosError): boolean {
  return code === "UNAVAILABLE" || code === "OVERLOADED" || code === "OUTCOME_UNKNOWN" || code === "CLOSED";
}

/** How long to wait after so many failures in a row. It is random, so that a node's clients do not all return at once. */
export function backoffMs(failures: number): number {
  return failures === 0 ? 0 : Math.min(50 * 2 ** failures, 2000) * (0.5 + Math.random() / 2);
}

/** The waits of one call or watch. Once it has ended, for whatever reason, they all fail with that reason. */
export class Waits {
  reason: DPaxosError | undefined;
  readonly #cleanups: (() => void)[] = [];
  #interrupt: ((reason: DPaxosError) => void) | undefined;
  #sleepTimer: ReturnType<typeof setTimeout> | undefined;

  /** It ends when `closed`, the client's signal, or the caller's `signal` aborts. */
  constructor(closed: AbortSignal, signal: AbortSignal | undefined) {
    for (const each of signal ? [closed, signal] : [closed]) {
      const message = each === closed ? "the client was closed" : "the call was aborted";
      const end = (): void => this.end(new ClosedError(message, { cause: each.reason }));
      if (each.aborted) end();
      else if (!this.reason) this.#cleanups.push(abortListeners.add(each, end));
    }
  }

  /** Ends it after a delay. Returns a function that calls this off. */
  endAfter(delayMs: number, reason: () => DPaxosError): () => void {
    const timer = this.reason ? undefined : setTimeout(() => this.end(reason()), delayMs);
    const cancel = (): void => clearTimeout(timer);
    this.#cleanups.push(cancel);
    return cancel;
  }

  check(): void {
    if (this.reason) throw this.reason;
  }

  /** Waits for `promise`. Only one wait may be open at a time. */
  for<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      promise.then(resolve, reject);
      if (this.reason) reject(this.reason);
    });
  }

  async sleep(delayMs: number): Promise<void> {
    this.check();
    if (delayMs > 0) await this.for(new Promise((resolve) => (this.#sleepTimer = setTimeout(resolve, delayMs))));
  }

  /** Without a reason, it only releases its timers and listeners. */
  end(reason?: DPaxosError): void {
    clearTimeout(this.#sleepTimer);
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
    this.reason ??= reason;
    if (reason) this.#interrupt?.(reason);
  }
}
