import type { Tuning } from "../model/tuning.js";

/**
 * How many partitions a node works for at once. Each costs a Paxos round, so thousands of them make a turn last seconds,
 * and then peers and clients take the node for dead. The limit falls only when the node's own timer runs late, so
 * partitions that merely wait, as for a quorum, keep no others out.
 */
export class ConcurrencyLimiter {
  #limit: number;
  readonly #tuning: Tuning;

  constructor(tuning: Tuning) {
    this.#tuning = tuning;
    this.#limit = this.#headroom;
  }

  hasRoom(busy: number): boolean {
    return busy < this.#limit;
  }

  /** `busy` is the number of partitions that have work, and `lateMs` is how long this tick was overdue. */
  tick(busy: number, lateMs: number): void {
    const { heartbeatMs, busyPartitionsMin } = this.#tuning;
    if (lateMs < heartbeatMs / 2) this.#limit = Math.min(1.25 * this.#limit, 2 * busy + this.#headroom);
    else if (busy > busyPartitionsMin) this.#limit = Math.max(busyPartitionsMin, 0.6 * Math.min(this.#limit, busy));
  }

  /** What a burst may add before the next tick. */
  get #headroom(): number {
    return 4 * this.#tuning.busyPartitionsMin;
  }
}
