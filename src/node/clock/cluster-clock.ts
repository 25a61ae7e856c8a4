import { clockOffsetMsMax } from "../../kv/transaction.js";
import type { Clock } from "../../base/environment.js";

/** Between two readings the clocks may disagree by this much, and by this share of the time between them. */
const jitterMs = 50;
const driftShare = 0.1;

/**
 * The cluster's time, as this node has it (rule 15). It is the node's wall clock plus an adjustment, which is 0 as long as
 * nothing is wrong. When the wall clock jumps against the monotonic clock, the adjustment cancels the jump, so that it does
 * not count as time passed. `ClockCheck` compares the result with the peers' clocks.
 */
export class ClusterClock implements Clock {
  /** What is added to the wall clock. */
  adjustmentMs = 0;
  /** False until the node is a member of a cluster of version 2. */
  cancelsJumps = false;
  /** The sum of the steps that `step` has made. A leader does not count them as time passed in its partitions. */
  steppedMs = 0;
  /** False from the start, and from a large jump, until the time has been compared with the peers'. */
  isChecked = false;
  /** How far the cluster's time is ahead of most nodes' wall clocks. Backups record times by those wall clocks. */
  aheadOfWallMs = 0;
  readonly #base: Clock;
  #lastMonotonicMs: number;
  #lastWallMs: number;

  constructor(base: Clock) {
    this.#base = base;
    this.#lastMonotonicMs = base.monotonicMs();
    this.#lastWallMs = base.wallMs();
  }

  monotonicMs(): number {
    return this.#base.monotonicMs();
  }

  wallMs(): number {
    const monotonicMs = this.#base.monotonicMs();
    const wallMs = this.#base.wallMs();
    const elapsedMs = monotonicMs - this.#lastMonotonicMs;
    const jumpMs = wallMs - this.#lastWallMs - elapsedMs;
    const toleranceMs = jitterMs + driftShare * elapsedMs;
    this.#lastMonotonicMs = monotonicMs;
    this.#lastWallMs = wallMs;
    if (this.cancelsJumps && Math.abs(jumpMs) > toleranceMs) {
      const adjustmentMs = Math.round(this.adjustmentMs - jumpMs);
      this.adjustmentMs = Math.abs(adjustmentMs) > toleranceMs ? adjustmentMs : 0;
      // A machine that was suspended looks the same, and then time has really passed. Only the peers can tell.
      if (Math.abs(jumpMs) > clockOffsetMsMax) this.isChecked = false;
    }
    return Math.max(0, wallMs + this.adjustmentMs);
  }

  after(delayMs: number, action: () => void): () => void {
    return this.#base.after(delayMs, action);
  }

  soon(action: () => void): void {
    this.#base.soon(action);
  }

  /** Sets the time forward or back. */
  step(byMs: number): void {
    this.adjustmentMs += Math.round(byMs);
    this.steppedMs += Math.round(byMs);
  }
}
