/**
 * Finds the keys with the largest totals in a stream, in bounded memory. It is the sketch of Misra and Gries, with weights:
 * when the table is full, its median is taken off every total, which frees at least half of it.
 */
export class HeavyHitters<Key> {
  /** No total is too high, and none is too low by more than this. It is at most the sum of all weights over half the size. */
  error = 0;
  readonly totals = new Map<Key, number>();
  readonly #size: number;

  constructor(size: number) {
    this.#size = size;
  }

  add(key: Key, weight: number): void {
    const { totals } = this;
    totals.set(key, (totals.get(key) ?? 0) + weight);
    if (totals.size < this.#size) return;
    const median = Float64Array.from(totals.values()).sort()[this.#size >> 1] ?? 0;
    this.error += median;
    for (const [each, total] of totals) {
      if (total > median) totals.set(each, total - median);
      else totals.delete(each);
    }
  }
}

/** The heavy hitters of the present period and the one before it. */
export class RecentHeavyHitters<Key> {
  readonly #size: number;
  readonly #periodMs: number;
  #current: HeavyHitters<Key>;
  #previous: HeavyHitters<Key>;
  #currentFromMs: number;
  #previousFromMs: number;

  constructor(size: number, periodMs: number, nowMs: number) {
    this.#size = size;
    this.#periodMs = periodMs;
    this.#current = new HeavyHitters(size);
    this.#previous = new HeavyHitters(size);
    this.#currentFromMs = this.#previousFromMs = nowMs;
  }

  get error(): number {
    return this.#current.error + this.#previous.error;
  }

  /** How long a time the totals cover. */
  windowMs(nowMs: number): number {
    return nowMs - this.#previousFromMs;
  }

  add(key: Key, weight: number): void {
    this.#current.add(key, weight);
  }

  totalOf(key: Key): number {
    return (this.#current.totals.get(key) ?? 0) + (this.#previous.totals.get(key) ?? 0);
  }

  /** The keys, with the largest total first. */
  ranking(): Key[] {
    const keys = new Set([...this.#current.totals.keys(), ...this.#previous.totals.keys()]);
    return [...keys].sort((a, b) => this.totalOf(b) - this.totalOf(a));
  }

  tick(nowMs: number): void {
    if (nowMs - this.#currentFromMs < this.#periodMs) return;
    this.#previous = this.#current;
    this.#previousFromMs = this.#currentFromMs;
    this.#current = new HeavyHitters(this.#size);
    this.#currentFromMs = nowMs;
  }
}
