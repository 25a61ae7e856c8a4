/** Runs actions in the order of their arrival, each after a fixed delay and never synchronously. */
export class DelayQueue {
  readonly #delayMs: number;
  #queue: { dueAtMs: number; action: () => void }[] = [];
  #cancel: (() => void) | undefined;

  constructor(delayMs: number) {
    this.#delayMs = delayMs;
  }

  /** `action` must not throw. */
  push(action: () => void): void {
    this.#queue.push({ dueAtMs: performance.now() + this.#delayMs, action });
    this.#schedule();
  }

  /** Drops the actions that have not run yet. */
  clear(): void {
    this.#queue = [];
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #schedule(): void {
    const [first] = this.#queue;
    if (!first || this.#cancel) return;
    const leftMs = first.dueAtMs - performance.now();
    if (leftMs > 0) {
      const timer = setTimeout(() => this.#runDue(), Math.ceil(leftMs));
      this.#cancel = () => clearTimeout(timer);
    } else {
      const immediate = setImmediate(() => this.#runDue());
      this.#cancel = () => clearImmediate(immediate);
    }
  }

  #runDue(): void {
    const nowMs = performance.now();
    const firstNotDue = this.#queue.findIndex(({ dueAtMs }) => dueAtMs > nowMs);
    for (const { action } of this.#queue.splice(0, firstNotDue < 0 ? Infinity : firstNotDue)) action();
    this.#cancel = undefined;
    this.#schedule();
  }
}
