import type { Head } from "../../kv/head.js";
import { clockOffsetMsMax } from "../../kv/transaction.js";
import type { Replication } from "../../paxos/replication.js";
import type { PartitionContext } from "../partition-context.js";

type Context = Pick<PartitionContext, "clock" | "wallMs" | "clusterVersion" | "count">;

/**
 * Computes a partition's time at its leader: the cluster's time plus a correction, which is replicated state. The
 * leader changes the correction so that the time neither jumps nor stands still, and keys live as long as they should
 * (rule 15).
 */
export class PartitionTime {
  readonly #context: Context;
  readonly #replication: Replication;
  readonly #head: Head;
  /** The steps of the node's clock that the correction has taken into account. */
  #steppedMs: number;
  /** A correction that the state may not have yet, and the last slot that was proposed without it. */
  #changedMs: number | undefined;
  #changedAfterSlot = 0;

  constructor(context: Context, replication: Replication, head: Head) {
    this.#context = context;
    this.#replication = replication;
    this.#head = head;
    this.#steppedMs = context.clock.steppedMs;
  }

  /** The time that a slot would have if it were proposed now. */
  get nowMs(): number {
    const { timeMs, correctionMs = this.#head.correctionMs ?? 0 } = this.stamp();
    return Math.max(timeMs + correctionMs, this.#head.timeMs);
  }

  /** Whether the correction has changed, and the other copies do not know yet. */
  get isUnshared(): boolean {
    const { correctionMs } = this.stamp();
    return correctionMs !== undefined && correctionMs !== this.#head.correctionMs;
  }

  /** How far the partition's time is ahead of the wall clocks. */
  get aheadOfWallMs(): number {
    return (this.stamp().correctionMs ?? this.#head.correctionMs ?? 0) + this.#context.clock.aheadOfWallMs;
  }

  /** What the next slot is to carry: the cluster's time, and a changed correction until a slot with that is applied. */
  stamp(): { timeMs: number; correctionMs: number | undefined } {
    const context = this.#context;
    const head = this.#head;
    const { steppedMs, isChecked } = context.clock;
    const timeMs = context.wallMs();
    // Until the inherited slots are applied, the leader does not know the latest correction.
    if (context.clusterVersion >= 2 && this.#replication.hasAppliedInherited) {
      if (head.slot > this.#changedAfterSlot && head.correctionMs === this.#changedMs) this.#changedMs = undefined;
      const beforeMs = this.#changedMs ?? head.correctionMs ?? 0;
      let correctionMs = beforeMs - (steppedMs - this.#steppedMs);
      if (isChecked && timeMs + correctionMs < head.timeMs - clockOffsetMsMax) correctionMs = head.timeMs - timeMs;
      this.#steppedMs = steppedMs;
      if (correctionMs !== beforeMs) {
        this.#changedMs = correctionMs;
        this.#changedAfterSlot = this.#replication.lastSlot;
        context.count("time_corrected");
      }
    }
    return { timeMs, correctionMs: this.#changedMs };
  }
}
