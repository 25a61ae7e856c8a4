import { RedisError } from "./errors.js";
import { redisLimits } from "./keyspace.js";

/** A bound that has no counterpart in Redis. It discards a whole `MULTI` block, which other errors do not. */
export class RedisLimitError extends RedisError {
  override readonly name = "RedisLimitError" as const;
}

/** What a row costs besides its bytes. A scan reads rows several times faster than lookups do. */
export const scannedRowCost = 128;
/** A written row is also looked up, hashed and stored. */
export const writtenRowCost = 1536;
/** What a command costs though it does nothing, and each of its arguments. */
export const [commandCost, argumentCost] = [1024, 96];

/** Counts the work of commands against its bound (rule 22), and remembers how to undo the writes of the present one. */
export class CommandWork {
  cost = 0;
  #costEnd: number = redisLimits.work;
  #undo: (() => void)[] = [];

  charge(bytes: number): void {
    this.cost += Math.min(bytes, redisLimits.work + 1);
    if (this.cost <= this.#costEnd) return;
    throw new RedisLimitError(
      "ERR the command touches too many elements at once; use a smaller range, a count or a scan",
    );
  }

  /** Gives the next command the whole bound again. */
  renew(): void {
    this.#costEnd = this.cost + redisLimits.work;
  }

  onUndo(undo: () => void): void {
    this.#undo.push(undo);
  }

  keep(): void {
    this.#undo = [];
  }

  undo(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}
