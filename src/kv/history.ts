import { z } from "zod";
import { numberKey, type ByteString } from "../base/byte-string.js";
import { sizeOfChange } from "./change-index.js";
import type { Change, Changes } from "./commands.js";
import type { Cursor } from "./feeds/position.js";
import { countSchema, DamageError } from "../base/encoding.js";
import {
  changesIn,
  encodeChange,
  encodedChangesIn,
  packSegmentRow,
  segmentHeaderOf,
  type SegmentHeader,
  type StoredChange,
} from "./history-segment.js";
import { defaultHistoryMs, periodEndOf } from "./history-retention.js";
import type { Table } from "../base/table.js";

/** The history is stored in segments. Each is a row under this prefix and the segment's number. */
export const historyPrefix = "w";
/** A segment is closed after the revision that brings it to this size. */
const segmentBytes = 8 * 1024;
/**
 * From version 2 on, it is also closed after the slot that brings it to this size. Every checkpoint writes the open
 * segment again, so that must stay small, while a busy partition's large slots still fill large segments.
 */
const openBytesMax = 1024;
/** One answer to a watcher covers about this many bytes of changes. */
const readBytesMax = 512 * 1024;
/** From version 2 on, one slot drops about this much at most, as the end of a feed can free far more. */
const trimBytesMax = 8 * 1024 * 1024;

/** Which part of the history is kept. It is stored in the state's head. */
export const extentSchema = z.object({
  /** Every change after this revision is kept. */
  floor: countSchema,
  /** The closed segments are numbered from `first` up to, but not including, `next`. `bytes` is their total size. */
  first: countSchema,
  next: countSchema,
  bytes: countSchema,
  /**
   * Segment `next` is open, which means still being filled. It starts after revision `openAfter`, and has this size.
   */
  openAfter: countSchema,
  openBytes: countSchema,
  /** Under a policy with `historyMs`: the partition's time from which a slot drops the oldest changes, if there are any. */
  dueMs: countSchema.optional(),
});
type HistoryExtent = z.infer<typeof extentSchema>;

/** The keys of the rows that a history with this extent has, once the state is written. */
export function* historyRowKeys({ first, next, openBytes }: HistoryExtent): Iterable<ByteString> {
  for (let number = first; number < (openBytes > 0 ? next + 1 : next); number++)
    yield historyPrefix + numberKey(number);
}

interface HistoryHead {
  version?: number | undefined;
  revision: number;
  timeMs: number;
  correctionMs?: number | undefined;
  history: HistoryExtent;
  feeds?: Cursor[] | undefined;
}

export interface StoredChanges {
  revision: number;
  changes: StoredChange[];
}

/**
 * The latest changes, for watchers and feeds. They are part of the state, so every replica has them and they move with it.
 */
export class History {
  readonly #table: Table;
  readonly #head: HistoryHead;
  /** The open segment's changes as they are encoded in its row, and their number. Undefined if only the row has them. */
  #open: ByteString | undefined;
  #openCount = 0;
  #isSaved = true;
  /** The oldest segment's header, which is looked at after every slot while the history is full. */
  #oldest: SegmentHeader | undefined;

  constructor(table: Table, head: HistoryHead) {
    this.#table = table;
    this.#head = head;
  }

  /** Adds a change that was made at the head's current revision. */
  add(key: ByteString, value: Uint8Array | null): void {
    const { revision, history, feeds, timeMs, correctionMs = 0 } = this.#head;
    this.#open = this.#loadOpen() + encodeChange(revision, key, value, feeds && Math.max(0, timeMs - correctionMs));
    this.#openCount++;
    this.#isSaved = false;
    history.openBytes += sizeOfChange([revision, key, value]);
  }

  /** Call it after the last change of each revision. It closes the open segment if that is full. */
  endRevision(): void {
    if (this.#head.history.openBytes >= segmentBytes) this.closeSegment();
  }

  endSlot(): void {
    if (this.#head.version !== undefined && this.#head.history.openBytes >= openBytesMax) this.closeSegment();
  }

  closeSegment(): void {
    const { history, revision, timeMs } = this.#head;
    if (history.openBytes === 0) return;
    this.#table.put(historyPrefix + numberKey(history.next), this.#openRow(revision, timeMs));
    this.#forgetOpen();
    history.bytes += history.openBytes;
    history.next++;
    history.openAfter = revision;
    history.openBytes = 0;
  }

  /** Writes the open segment. A small one also stays in memory, so that the next change need not read it back. */
  save(): void {
    if (this.#isSaved) return;
    const { next, openBytes } = this.#head.history;
    this.#table.put(historyPrefix + numberKey(next), this.#openRow(0, 0));
    this.#isSaved = true;
    if (openBytes >= openBytesMax) this.#forgetOpen();
  }

  /**
   * Drops the oldest segment repeatedly, as long as it is too old or at least `bytesMin` would remain. One that a feed has
   * yet to deliver stays until the feed's whole bound would remain.
   */
  trim(bytesMin: number, ageMsMax = defaultHistoryMs, feeds = this.#head.feeds): void {
    const { history, timeMs, version } = this.#head;
    const bytesEnd = version === undefined ? -1 : history.bytes - trimBytesMax;
    while (history.first < history.next && history.bytes > bytesEnd) {
      const oldest = (this.#oldest ??= segmentHeaderOf(this.#segment(history.first)));
      const restBytes = history.bytes - oldest.bytes;
      if (restBytes < bytesMin && oldest.timeMs >= timeMs - ageMsMax) return;
      if (feeds?.some(({ position, backlogBytes }) => position.after < oldest.revision && restBytes < backlogBytes))
        return;
      this.#table.remove(historyPrefix + numberKey(history.first++));
      this.#oldest = undefined;
      history.bytes -= oldest.bytes;
      history.floor = oldest.revision;
    }
  }

  /** Closes the open segment if a slot of that time begins another period of `historyMs`. */
  beginPeriod(timeMs: number, historyMs: number): void {
    if (timeMs >= periodEndOf(this.#head.timeMs, historyMs)) this.closeSegment();
  }

  /** Drops the changes that are older than `historyMs`, also those that a feed lacks, and notes when the next will be. */
  expire(historyMs: number | null | undefined): void {
    const { history, timeMs } = this.#head;
    if (historyMs) this.trim(Infinity, historyMs, []);
    if (historyMs && (history.first < history.next || history.openBytes > 0))
      history.dueMs = periodEndOf(this.#oldest?.timeMs ?? timeMs, historyMs) + historyMs;
    else delete history.dueMs;
  }

  clear(): void {
    const { history, revision } = this.#head;
    while (history.first < history.next) this.#table.remove(historyPrefix + numberKey(history.first++));
    this.#oldest = undefined;
    this.#table.remove(historyPrefix + numberKey(history.next));
    this.#forgetOpen();
    Object.assign(history, { bytes: 0, floor: revision, openAfter: revision, openBytes: 0 });
  }

  /** Returns the next changes after revision `after`, or undefined if some of them are no longer kept. */
  read(after: number): Changes | undefined {
    if (after < this.#head.history.floor) return undefined;
    const { revision, changes } = this.readStored(after);
    return { type: "changes", revision, changes: changes.map(([at, key, value]): Change => [at, key, value]) };
  }

  /** As `read`, with the changes' times. `after` must not be below the floor. */
  readStored(after: number): StoredChanges {
    const { history, revision } = this.#head;
    const changes: StoredChange[] = [];
    const take = (list: StoredChange[]): void => {
      for (const change of list) if (change[0] > after) changes.push(change);
    };
    let bytes = 0;
    for (let number = this.#firstSegmentAfter(after); number < history.next; number++) {
      const row = this.#segment(number);
      take(changesIn(row));
      const header = segmentHeaderOf(row);
      bytes += header.bytes;
      if (bytes >= readBytesMax) return { revision: header.revision, changes };
    }
    if (after < revision && history.openBytes > 0)
      take(changesIn(this.#open === undefined ? this.#segment(history.next) : this.#openRow(0, 0)));
    return { revision: Math.max(after, revision), changes };
  }

  /** The last revision of the last segment that was closed by the partition's time `timeMs`, if one is still kept. */
  revisionBefore(timeMs: number): number | undefined {
    const { first, next } = this.#head.history;
    for (let number = next - 1; number >= first; number--) {
      const header = segmentHeaderOf(this.#segment(number));
      if (header.timeMs <= timeMs) return header.revision;
    }
    return undefined;
  }

  /**
   * Finds the first segment with a later revision. Most watchers are nearly up to date, so the search starts at the
   * end.
   */
  #firstSegmentAfter(revision: number): number {
    let { first: low, next: high } = this.#head.history;
    if (revision >= this.#head.history.openAfter) return high;
    for (let probe = Math.max(low, high - 2); low < high; probe = Math.floor((low + high) / 2)) {
      if (segmentHeaderOf(this.#segment(probe)).revision > revision) high = probe;
      else low = probe + 1;
    }
    return low;
  }

  /** Returns the open segment's encoded changes, and reads them from its row if they are not in memory. */
  #loadOpen(): ByteString {
    if (this.#open !== undefined) return this.#open;
    const { next, openBytes } = this.#head.history;
    if (openBytes === 0) return "";
    const { count, encoded } = encodedChangesIn(this.#segment(next));
    this.#openCount = count;
    return (this.#open = encoded);
  }

  #forgetOpen(): void {
    this.#open = undefined;
    this.#openCount = 0;
    this.#isSaved = true;
  }

  #openRow(revision: number, timeMs: number): Uint8Array {
    const encoded = this.#loadOpen();
    return packSegmentRow(
      { revision, bytes: this.#head.history.openBytes, timeMs },
      { count: this.#openCount, encoded },
    );
  }

  #segment(number: number): Uint8Array {
    const row = this.#table.get(historyPrefix + numberKey(number));
    if (!row) throw new DamageError("a segment of the history is missing");
    return row;
  }
}
