import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import type { TransactionId } from "../../kv/commands.js";
import { keyOfId } from "../../kv/two-phase/records.js";
import type { StuckTransaction } from "../../wire/stuck-transactions.js";

const waitsMax = 1000;
/** A transaction counts as stuck from this age on. A failover takes less. */
const stuckAfterMs = 10_000;
/** A leader repeats a failed call every few seconds. A wait that is not reported for longer has passed to another node. */
const forgetAfterMs = 8000;

/** Transactions that one partition cannot finish, since a call to another has failed. */
export interface FailedWait {
  partition: ByteString;
  waitsFor: ByteString;
  state: StuckTransaction["state"];
  ids: TransactionId[];
  cause: string;
}

/** What the partitions that this node leads are waiting for, for `status` and the metrics. */
export class StuckTransactions {
  readonly #clock: Clock;
  /** By both names. Of the ids, only the oldest is kept. */
  readonly #waits = new Map<string, Omit<FailedWait, "ids"> & { oldest: TransactionId; count: number; atMs: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Returns false if the table is full. */
  add({ ids, ...wait }: FailedWait): boolean {
    const key = `${wait.partition}\xff${wait.waitsFor}`;
    if (this.#waits.size >= waitsMax) this.#forgetOld();
    if (this.#waits.size >= waitsMax && !this.#waits.has(key)) return false;
    const oldest = ids.reduce((a, b) => (b.stamp < a.stamp ? b : a));
    this.#waits.set(key, { ...wait, oldest, count: ids.length, atMs: this.#clock.monotonicMs() });
    return true;
  }

  remove(partition: ByteString, waitsFor: ByteString): void {
    if (this.#waits.size > 0) this.#waits.delete(`${partition}\xff${waitsFor}`);
  }

  /** The oldest first. */
  list(): StuckTransaction[] {
    this.#forgetOld();
    const nowMs = Math.floor(this.#clock.wallMs());
    return [...this.#waits.values()]
      .filter(({ oldest }) => nowMs - oldest.stamp >= stuckAfterMs)
      .map(({ partition, waitsFor, state, oldest, count, cause }) => ({
        transaction: keyOfId(oldest),
        partition: fromByteString(partition),
        state,
        waitsFor: fromByteString(waitsFor),
        cause,
        ageMs: nowMs - oldest.stamp,
        count,
      }))
      .sort((a, b) => b.ageMs - a.ageMs);
  }

  #forgetOld(): void {
    const oldestMs = this.#clock.monotonicMs() - forgetAfterMs;
    for (const [key, { atMs }] of this.#waits) if (atMs < oldestMs) this.#waits.delete(key);
  }
}
