/** Runs actions in the order in which they came, each a fixed time later and never in the turn that gave it. */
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
    this.#arm();
  }

  /** Drops what has not run. */
  clear(): void {
    this.#queue = [];
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #arm(): void {
    const [first] = this.#queue;
    if (!first || this.#cancel) return;
    const leftMs = first.dueAtMs - performance.now();
    if (leftMs > 0) {
      const timer = setTimeout(() => this.#run(), Math.ceil(leftMs));
      this.#cancel = () => clearTimeout(timer);
    } else {
      const immediate = setImmediate(() => this.#run());
      this.#cancel = () => clearImmediate(immediate);
    }
  }

  #run(): void {
    const nowMs = performance.now();
    const firstEarly = this.#queue.findIndex(({ dueAtMs }) => dueAtMs > nowMs);
    for (const { action } of this.#queue.splice(0, firstEarly < 0 ? Infinity : firstEarly)) action();
    this.#cancel = undefined;
    this.#arm();
  }
}
