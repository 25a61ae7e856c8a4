import type { Clock } from "../../base/environment.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { LaggingCopies } from "./lagging-copies.js";

/** How many partitions one turn ticks in a pass over all of them. */
const sliceMax = 500;

/** Gives ticks to the partitions that have asked for one, and to all loaded partitions when conditions have changed. */
export class Ticker {
  readonly #loaded: ReadonlyMap<number, PartitionReplica>;
  readonly #clock: Pick<Clock, "after">;
  readonly #laggingCopies: Pick<LaggingCopies, "defersTick">;
  /** Each partition is here at most once. One that has become quiet stays until the tick, which skips it. */
  #queued: PartitionReplica[] = [];
  /** The pass over all partitions that is under way. */
  #pass: Iterator<PartitionReplica, undefined> | undefined;
  #isPassDue = false;

  constructor(
    loaded: ReadonlyMap<number, PartitionReplica>,
    clock: Pick<Clock, "after">,
    laggingCopies: Pick<LaggingCopies, "defersTick">,
  ) {
    this.#laggingCopies = laggingCopies;
    this.#loaded = loaded;
    this.#clock = clock;
  }

  enqueue(replica: PartitionReplica): void {
    this.#queued.push(replica);
  }

  /** With `ticksAll`, every loaded partition gets a tick, in slices. A pass that is under way is finished first. */
  tick(ticksAll: boolean): void {
    const queued = this.#queued;
    this.#queued = [];
    for (const replica of queued) replica.handleQueuedTick();
    this.#isPassDue ||= ticksAll;
    if (!this.#isPassDue || this.#pass) return;
    this.#isPassDue = false;
    this.#pass = this.#loaded.values();
    this.#tickSlice();
  }

  #tickSlice(): void {
    for (let count = 0; count < sliceMax; count++) {
      const replica = this.#pass?.next().value;
      if (!replica) {
        this.#pass = undefined;
        return;
      }
      // Applying the deferred slots of all followers at once could take seconds, just when a peer is slow or has failed.
      if (!replica.onlyDefersSlots && !this.#laggingCopies.defersTick(replica)) replica.tick();
    }
    this.#clock.after(0, () => this.#tickSlice());
  }
}
