import type { WorkBudget } from "../base/work-budget.js";
import type { ByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { Table } from "../base/table.js";
import type { BackgroundScheduler } from "../base/background-scheduler.js";
import { stripChecksum } from "./checksum.js";
import type { Disk } from "./disk.js";
import { layout } from "./layout.js";

/** A removed value is read from disk now, and its pages are freed in a merge later. That costs this many times a copy of it. */
const valueWeight = 4;

/**
 * Removes ranges of rows within the node's background budget, so that dropping a large partition delays no other's
 * calls. Each range has a stored order, which outlives a restart. A step goes on where the last one ended: a scan from
 * the start would pass over all the rows that are removed and not yet merged.
 */
export class RangeDeleter {
  readonly #disk: Disk;
  readonly #store: Table;
  readonly #background: BackgroundScheduler;
  /** The order that is being carried out, or from which to look for one, and the next key of its range. */
  #order: ByteString = layout.rangeDeletions;
  #next: ByteString = "";
  #isRunning = false;
  /** Set if an order may lie before `#order`. */
  #needsPass = false;

  constructor(disk: Disk, store: Table, background: BackgroundScheduler) {
    this.#disk = disk;
    this.#store = store;
    this.#background = background;
  }

  /** Stores an order. Call `wake` once that is synced, as all the rows of its range are then on disk. */
  add(start: ByteString, end: ByteString): void {
    // The key holds both ends, so that two ranges with one start do not replace each other.
    this.#store.put(layout.rangeDeletions + start + end, Uint8Array.of(start.length));
  }

  /** Carries out the orders that are on disk. */
  wake(): void {
    this.#needsPass = true;
    if (!this.#isRunning) this.#beginPass();
  }

  #beginPass(): void {
    this.#isRunning = this.#needsPass;
    this.#needsPass = false;
    this.#order = layout.rangeDeletions;
    this.#next = "";
    if (this.#isRunning) this.#queueStep();
  }

  #queueStep(): void {
    this.#background.run((budget) => (this.#step(budget) ? this.#beginPass() : this.#queueStep()));
  }

  /** Returns whether it has passed the last order. */
  #step(budget: WorkBudget): boolean {
    for (const [order, row] of this.#disk.scan(this.#order, layout.rangeDeletions + "\xff")) {
      const range = rangeOf(order, row);
      // A damaged order could name rows that are in use, and its key may be past removing. Garbage is the lesser harm.
      if (!range) continue;
      if (order !== this.#order) this.#next = "";
      this.#order = order;
      if (!this.#removeRows(this.#next || range[0], range[1], budget)) return false;
      this.#store.remove(order);
      budget.spend(1, order.length);
      this.#order = order + "\0";
      this.#next = "";
      if (budget.isSpent) return false;
    }
    return true;
  }

  /** Returns whether the range is empty now. */
  #removeRows(start: ByteString, end: ByteString, budget: WorkBudget): boolean {
    for (const [key, value] of this.#disk.scanWithRemovals?.(start, end) ?? this.#disk.scan(start, end)) {
      // A damaged key can lie out of order, and must not lead the next step to rows before the range.
      if (key < start) continue;
      if (value) this.#store.remove(key);
      this.#next = key + "\0";
      budget.spend(1, key.length + valueWeight * (value?.length ?? 0));
      if (budget.isSpent) return false;
    }
    return true;
  }
}

function rangeOf(order: ByteString, row: Uint8Array): [start: ByteString, end: ByteString] | undefined {
  try {
    const middle = layout.rangeDeletions.length + (stripChecksum(order, row)[0] ?? 0);
    return [order.slice(layout.rangeDeletions.length, middle), order.slice(middle)];
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}
