import type { Tuning } from "../model/tuning.js";

/**
 * An adaptive limit on how many partitions a node works for at once. Each costs a Paxos round, so thousands of them make a
 * turn last seconds, and then peers and clients take the node for dead. The limit falls only when the node's own timer
 * runs late, so partitions that merely wait, as for a quorum, keep no others out.
 */
export class ConcurrencyLimiter {
  #limit: number;
  readonly #tuning: Tuning;

  constructor(tuning: Tuning) {
    this.#tuning = tuning;
    this.#limit = this.#headroom;
  }

  hasRoom(busyPartitions: number): boolean {
    return busyPartitions < this.#limit;
  }

  /** `lateMs` is how long this tick was overdue. */
  tick(busyPartitions: number, lateMs: number): void {
    const { heartbeatMs, busyPartitionsMin } = this.#tuning;
    if (lateMs < heartbeatMs / 2) this.#limit = Math.min(1.25 * this.#limit, 2 * busyPartitions + this.#headroom);
    else if (busyPartitions > busyPartitionsMin)
      this.#limit = Math.max(busyPartitionsMin, 0.6 * Math.min(this.#limit, busyPartitions));
  }

  /** How many partitions a burst of requests may add before the next tick. */
  get #headroom(): number {
    return 4 * this.#tuning.busyPartitionsMin;
  }
}
