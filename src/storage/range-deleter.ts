import type { WorkBudget } from "../base/work-budget.js";
import type { ByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import type { Table } from "../base/table.js";
import type { BackgroundScheduler, WriteProgress } from "../base/background-scheduler.js";
import { stripChecksum } from "./checksum.js";
import type { Disk } from "./disk.js";
import { layout } from "./layout.js";

/** A removed value is charged at this many times its size: it is read now, and a later merge frees its pages. */
const valueWeight = 4;

/**
 * Removes ranges of rows as background work, so that dropping a large partition does not delay calls to others.
 *
 * Each range has a stored deletion request, which survives a restart. Each step continues where the last one ended,
 * because a scan from the start would step over all the rows that are removed but not yet merged.
 */
export class RangeDeleter {
  readonly #disk: Disk;
  readonly #store: Table & WriteProgress;
  readonly #background: BackgroundScheduler;
  /** The request that is being carried out, or from which to look for one, and the next key of its range. */
  #requestKey: ByteString = layout.rangeDeletions;
  #nextKey: ByteString = "";
  /** What this step has emptied last. Ranges that touch are joined. */
  #emptied: { start: ByteString; end: ByteString; rows: number } | undefined;
  #isRunning = false;
  /** Set if a request may have been stored before `#requestKey`, so that another pass is needed. */
  #needsPass = false;
  /** The callbacks for the end of the running pass, and of the next. */
  #waiting: [running: (() => void)[], next: (() => void)[]] = [[], []];

  constructor(disk: Disk, store: Table & WriteProgress, background: BackgroundScheduler) {
    this.#disk = disk;
    this.#store = store;
    this.#background = background;
  }

  /** Stores a deletion request. Call `resume` once it is synced, as all the rows of its range are then on disk. */
  add(start: ByteString, end: ByteString): void {
    // The key holds both ends, so that two ranges with one start do not replace each other.
    this.#store.put(layout.rangeDeletions + start + end, Uint8Array.of(start.length));
  }

  /** Starts to carry out the requests that are on disk. */
  resume(): void {
    this.#needsPass = true;
    if (!this.#isRunning) this.#beginPass();
  }

  /** Calls `done` once all the requests that are on disk now have been carried out. */
  afterPass(done: () => void): void {
    this.#waiting[1].push(done);
    this.resume();
  }

  #beginPass(): void {
    const [served, next] = this.#waiting;
    this.#waiting = [next, []];
    this.#isRunning = this.#needsPass;
    this.#needsPass = false;
    this.#requestKey = layout.rangeDeletions;
    this.#nextKey = "";
    if (this.#isRunning) this.#queueStep();
    for (const done of served) done();
  }

  #queueStep(): void {
    this.#background.run((budget) => {
      const isOver = this.#step(budget);
      this.#reportEmptied();
      if (isOver) this.#beginPass();
      else this.#queueStep();
    });
  }

  /** Tells the disk what is empty, once that is synced. It would otherwise read the removed rows again to find out. */
  #reportEmptied(): void {
    const emptied = this.#emptied;
    this.#emptied = undefined;
    if (emptied?.rows)
      this.#store.afterSync(this.#store.position, () =>
        this.#disk.noteEmptied?.(emptied.start, emptied.end, emptied.rows),
      );
  }

  /** Removes as many rows as `budget` allows. Returns true once it has passed the last request. */
  #step(budget: WorkBudget): boolean {
    for (const [requestKey, row] of this.#disk.scan(this.#requestKey, layout.rangeDeletions + "\xff")) {
      const range = rangeOf(requestKey, row);
      // Skip a damaged request: it could name rows that are in use, and its own row may be impossible to remove.
      // Leaving garbage on the disk is the lesser harm.
      if (!range) continue;
      if (requestKey !== this.#requestKey) this.#nextKey = "";
      this.#requestKey = requestKey;
      if (!this.#removeRows(this.#nextKey || range[0], range[1], budget)) return false;
      this.#store.remove(requestKey);
      budget.spend(1, requestKey.length);
      this.#requestKey = requestKey + "\0";
      this.#nextKey = "";
      if (budget.isSpent) return false;
    }
    return true;
  }

  /** Returns whether the range is empty now. */
  #removeRows(start: ByteString, end: ByteString, budget: WorkBudget): boolean {
    if (this.#emptied?.end !== start) this.#reportEmptied();
    const emptied = (this.#emptied ??= { start, end: start, rows: 0 });
    for (const [key, value] of this.#disk.scanWithRemovals?.(start, end) ?? this.#disk.scan(start, end)) {
      // A damaged key can lie out of order, and must not lead the next step to rows before the range.
      if (key < start) continue;
      if (value) this.#store.remove(key);
      this.#nextKey = key + "\0";
      emptied.rows++;
      if (key < end) emptied.end = this.#nextKey;
      budget.spend(1, key.length + valueWeight * (value?.length ?? 0));
      if (budget.isSpent) return false;
    }
    emptied.end = end;
    return true;
  }
}

function rangeOf(requestKey: ByteString, row: Uint8Array): [start: ByteString, end: ByteString] | undefined {
  try {
    const middle = layout.rangeDeletions.length + (stripChecksum(requestKey, row)[0] ?? 0);
    return [requestKey.slice(layout.rangeDeletions.length, middle), requestKey.slice(middle)];
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}
