import { z } from "zod";
import { numberKey, type ByteString } from "../base/byte-string.js";
import { sizeOfChange } from "./change-index.js";
import { changeSchema, type Change, type Changes } from "./commands.js";
import { countSchema, DamageError, decodeStored, encode } from "../base/encoding.js";
import type { Table } from "../base/table.js";

/** Changes older than this are dropped at the partition's next write. */
const historyAgeMsMax = 60 * 60_000;

/**
 * The history is stored in segments. Each is a row under this prefix and the segment's number, which holds its last
 * revision (8 bytes), the size of its changes (4), its time (6), and the changes.
 */
export const historyPrefix = "w";
const headerBytes = 18;
export { headerBytes as historyHeaderBytes };
const segmentBytes = 8 * 1024;
/** One answer to a watcher covers about this many bytes of changes. */
const readBytesMax = 512 * 1024;
const listSchema = z.array(changeSchema);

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
});
type HistoryExtent = z.infer<typeof extentSchema>;

/** The keys of the rows that a history with this extent has, once the state is written. */
export function* historyRowKeys({ first, next, openBytes }: HistoryExtent): Iterable<ByteString> {
  for (let number = first; number < (openBytes > 0 ? next + 1 : next); number++)
    yield historyPrefix + numberKey(number);
}

function changesIn(row: Buffer): Change[] {
  return decodeStored(listSchema, row.subarray(headerBytes), "a segment of the history");
}

/**
 * The latest changes, for watchers. They are part of the state, so every replica has them and they move with it.
 */
export class History {
  readonly #table: Table;
  readonly #head: { revision: number; timeMs: number; history: HistoryExtent };
  /** The open segment, if it has changed since the state was written. */
  #open: Change[] | undefined;
  /** The oldest segment's header, which is looked at after every slot while the history is full. */
  #oldest: Buffer | undefined;

  constructor(table: Table, head: { revision: number; timeMs: number; history: HistoryExtent }) {
    this.#table = table;
    this.#head = head;
  }

  /** Adds a change that was made at the head's current revision. */
  add(key: ByteString, value: Uint8Array | null): void {
    const { revision, history } = this.#head;
    const change: Change = [revision, key, value];
    (this.#open ??= this.#openChanges()).push(change);
    history.openBytes += sizeOfChange(change);
  }

  /** Call it after the last change of each revision. It closes the open segment if that is full. */
  endRevision(): void {
    if (this.#head.history.openBytes >= segmentBytes) this.closeSegment();
  }

  closeSegment(): void {
    const { history, revision, timeMs } = this.#head;
    if (history.openBytes === 0) return;
    this.#write(this.#openChanges(), revision, timeMs);
    history.bytes += history.openBytes;
    history.next++;
    history.openAfter = revision;
    history.openBytes = 0;
  }

  /** Writes the open segment, with 0 for its last revision and its time, which are not known yet. */
  save(): void {
    if (this.#open) this.#write(this.#open, 0, 0);
  }

  /** Drops the oldest segment repeatedly, as long as it is too old or at least `bytesMin` would remain. */
  trim(bytesMin: number): void {
    const { history, timeMs } = this.#head;
    while (history.first < history.next) {
      const row = (this.#oldest ??= Buffer.from(this.#segment(history.first).subarray(0, headerBytes)));
      const bytes = row.readUInt32BE(8);
      if (history.bytes - bytes < bytesMin && row.readUIntBE(12, 6) >= timeMs - historyAgeMsMax) return;
      this.#table.remove(historyPrefix + numberKey(history.first++));
      this.#oldest = undefined;
      history.bytes -= bytes;
      history.floor = row.readDoubleBE(0);
    }
  }

  clear(): void {
    const { history, revision } = this.#head;
    while (history.first < history.next) this.#table.remove(historyPrefix + numberKey(history.first++));
    this.#oldest = undefined;
    this.#table.remove(historyPrefix + numberKey(history.next));
    this.#open = undefined;
    Object.assign(history, { bytes: 0, floor: revision, openAfter: revision, openBytes: 0 });
  }

  /** Returns the next changes after revision `after`, or undefined if some of them are no longer kept. */
  read(after: number): Changes | undefined {
    const { history, revision } = this.#head;
    if (after < history.floor) return undefined;
    const changes: Change[] = [];
    const take = (list: Change[]): void => {
      for (const change of list) if (change[0] > after) changes.push(change);
    };
    let bytes = 0;
    for (let number = this.#firstSegmentAfter(after); number < history.next; number++) {
      const row = this.#segment(number);
      take(changesIn(row));
      bytes += row.readUInt32BE(8);
      if (bytes >= readBytesMax) return { type: "changes", revision: row.readDoubleBE(0), changes };
    }
    if (after < revision) take(this.#openChanges());
    return { type: "changes", revision: Math.max(after, revision), changes };
  }

  /**
   * Finds the first segment with a later revision. Most watchers are nearly up to date, so the search starts at the
   * end.
   */
  #firstSegmentAfter(revision: number): number {
    let { first: low, next: high } = this.#head.history;
    if (revision >= this.#head.history.openAfter) return high;
    for (let probe = Math.max(low, high - 2); low < high; probe = Math.floor((low + high) / 2)) {
      if (this.#segment(probe).readDoubleBE(0) > revision) high = probe;
      else low = probe + 1;
    }
    return low;
  }

  #openChanges(): Change[] {
    const { next, openBytes } = this.#head.history;
    return this.#open ?? (openBytes > 0 ? changesIn(this.#segment(next)) : []);
  }

  #write(changes: Change[], revision: number, timeMs: number): void {
    const { history } = this.#head;
    const body = encode(changes);
    const row = Buffer.allocUnsafe(headerBytes + body.length);
    row.writeDoubleBE(revision, 0);
    row.writeUInt32BE(history.openBytes, 8);
    row.writeUIntBE(timeMs, 12, 6);
    row.set(body, headerBytes);
    this.#table.put(historyPrefix + numberKey(history.next), row);
    this.#open = undefined;
  }

  #segment(number: number): Buffer {
    const row = this.#table.get(historyPrefix + numberKey(number));
    if (!row) throw new DamageError("a segment of the history is missing");
    return Buffer.from(row.buffer, row.byteOffset, row.length);
  }
}
