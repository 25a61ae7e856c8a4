import type { ByteString } from "../base/byte-string.js";
import type { Row, Writes } from "../base/table.js";
import type { Clock } from "../base/environment.js";
import { systemRandom } from "../base/system.js";
import { asError } from "../base/errors.js";
import {
  toPromise,
  type CompactionPacer,
  type CompactionResult,
  type Database,
  type Disk,
  type DiskSnapshot,
  type DiskFormat,
} from "./disk.js";
import type { SyncedFile } from "./journal/file.js";
import { positionKeys, positionRows, readPosition } from "./journal/position.js";
import type { Commit } from "./journal/record.js";
import { numbersPerStart, recover } from "./journal/recovery.js";
import { isSegmentKey, SegmentRows } from "./journal/segment-rows.js";
import { Journal } from "./journal/journal.js";
import { LayeredRows } from "./layered-rows.js";
import { keyLengthError } from "./lmdb.js";
import { MemTable, type LayerEntry } from "./mem-table.js";

export interface JournalLimits {
  /** Rows are merged once they have this size or number. At three times as much, commits wait for the merge before. */
  bytes: number;
  rows: number;
  /** The journal goes on in the other file once one has this size. At twice as much, commits wait until it can. */
  fileBytes: number;
  /** The most rows in one LMDB transaction of a merge, so that it delays neither the node nor the journal's syncs. */
  stepRows: number;
}

/** The limits are a trade: in a larger merge more rows share an LMDB page, but the rows hold more memory until then. */
const defaultLimits: JournalLimits = {
  bytes: 32 * 1024 * 1024,
  rows: 200_000,
  fileBytes: 120 * 1024 * 1024,
  stepRows: 1024,
};
const stepBytesMax = 2 * 1024 * 1024;
/**
 * The segments of the other file fall due one by one while the active file fills to the first share. Those that are left
 * at the second are copied into LMDB.
 */
const segmentsDueShare = 0.75;
const segmentsCopiedShare = 0.9;
const idleMs = 5000;
const retryMs = 250;
const probedRowsPerTurn = 500;

interface Merge {
  table: MemTable;
  /** The number of the table's last commit. */
  lastCommit: number;
  /** Whether the other file can be reused afterwards. */
  freesFile: boolean;
  /** Why the last step failed. */
  failure: Error | undefined;
  /** Callbacks to run when the merge ends or next fails. */
  waiting: (() => void)[];
}

function* withoutPositionRows(rows: Iterable<Row>): Iterable<Row> {
  for (const row of rows) if (!positionKeys.includes(row[0])) yield row;
}

/** The writes of `table` from `start` on that fit into one transaction, and the key at which the next one begins. */
function mergeStepOf(table: MemTable, start: ByteString, rowsMax: number): { writes: Writes; next?: ByteString } {
  const writes: Writes = new Map();
  let bytes = 0;
  for (const [key, value] of table.entries(start, "\u0100")) {
    if (writes.size >= rowsMax || bytes >= stepBytesMax) return { writes, next: key };
    writes.set(key, value);
    bytes += key.length + (value?.length ?? 0);
  }
  return { writes };
}

/** What LMDB lacks of these commits. */
function unmergedWrites(commits: Commit[], rowsMerged: number): MemTable {
  const table = new MemTable();
  for (const { number, writes } of commits)
    table.write(number > rowsMerged ? writes : new Map([...writes].filter(([key]) => isSegmentKey(key))));
  return table;
}

/**
 * The `Disk` of a real node: a write-ahead journal in front of LMDB.
 *
 * A commit is one write to the journal and one sync, however many partitions it touches. LMDB alone would sync twice,
 * and write at least a page for each partition. The commit's rows stay in memory, and are later merged into LMDB in key
 * order. Its segment of the log is not merged: it stays in the journal, whose two files are used in turn.
 */
export class JournaledDisk implements Disk, DiskFormat {
  readonly #base: Database;
  readonly #journal: Journal;
  readonly #formatFile: DiskFormat;
  readonly #clock: Clock;
  readonly #limits: JournalLimits;
  readonly #rows: LayeredRows;
  readonly #segments = new SegmentRows();
  #activeTable = new MemTable();
  #merge: Merge | undefined;
  /** The journal file that takes no commits, while it holds any that are still needed. */
  #otherFile: { lastCommit: number; bytes: number } | undefined;
  /** As in `JournalPosition`. */
  #merged: number;
  #rowsMerged: number;
  #wasUsed = false;
  #stopTimer: (() => void) | undefined;
  #stopProbing: (() => void) | undefined;
  /** Ends when the last compaction has. */
  #compaction: Promise<void> | undefined;
  /** Runs once the running commit has ended, before the next can begin. */
  #afterAppend: (() => void) | undefined;
  #closed = false;

  private constructor(base: Database, journal: Journal, formatFile: DiskFormat, clock: Clock, limits: JournalLimits) {
    this.#base = base;
    this.#journal = journal;
    this.#formatFile = formatFile;
    this.#clock = clock;
    this.#limits = limits;
    this.#rows = new LayeredRows(base, [this.#segments, this.#activeTable]);
    this.#merged = this.#rowsMerged = journal.synced;
  }

  /**
   * Merges what the files hold, and starts with an empty journal. If a commit is missing, it throws and changes
   * nothing.
   */
  static async open(
    base: Database,
    files: readonly [SyncedFile, SyncedFile],
    formatFile: DiskFormat,
    clock: Clock,
    limits = defaultLimits,
  ): Promise<JournaledDisk> {
    const [row] = withoutPositionRows(base.scan("", "\xff"));
    const contents = [files[0].read(), files[1].read()] as const;
    const position = readPosition(base);
    const recovered = recover({ position, hasRows: row !== undefined, format: formatFile.format, contents });
    const table = unmergedWrites(recovered.commits, position?.chain?.rowsMerged ?? 0);
    for (let start: ByteString | undefined = ""; table.size > 0 && start !== undefined;) {
      const { writes, next } = mergeStepOf(table, start, limits.stepRows);
      await toPromise((done) => base.commit(writes, done));
      start = next;
    }
    // The random part keeps a file from another data directory from fitting into this chain of commits.
    const after = recovered.numberMax + Math.ceil(numbersPerStart * (1 + systemRandom()));
    const journal = new Journal([files[1], files[0]], formatFile, after);
    const disk = new JournaledDisk(base, journal, formatFile, clock, limits);
    await toPromise((done) => base.commit(disk.#positionRows(), done));
    for (const file of files) file.prepare();
    await toPromise((done) => journal.begin(done));
    await toPromise((done) => base.commit(disk.#positionRows(), done));
    return disk;
  }

  get format(): number {
    return this.#formatFile.format;
  }

  raiseFormat(format: number): void {
    this.#formatFile.raiseFormat(format);
  }

  get(key: ByteString): Uint8Array | undefined {
    return this.#rows.get(key);
  }

  scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row> {
    const rows = this.#rows.scan(start, end, reverse);
    return positionKeys.some((key) => key >= start && key < end) ? withoutPositionRows(rows) : rows;
  }

  scanWithRemovals(start: ByteString, end: ByteString): Iterable<LayerEntry> {
    return this.#rows.entries(start, end);
  }

  noteEmptied(start: ByteString, end: ByteString, rows: number): void {
    this.#rows.noteEmptied(start, end, rows);
  }

  commit(writes: Writes, done: (error?: Error) => void): void {
    const failure = keyLengthError(writes) ?? this.#merge?.failure;
    const { bytes, rows, fileBytes } = this.#limits;
    const tableFullness = Math.max(this.#activeTable.bytes / bytes, this.#activeTable.size / rows);
    const fileFullness = this.#journal.bytes / fileBytes;
    if (failure) {
      this.#clock.soon(() => done(failure));
    } else if (this.#merge && (tableFullness >= 3 || fileFullness >= 2)) {
      this.#merge.waiting.push(() => this.commit(writes, done));
    } else {
      if (this.#otherFile && fileFullness >= segmentsCopiedShare) this.#beginMerge({ copiesSegments: true });
      else if (fileFullness >= 1) this.#beginMerge({ switchesFiles: true });
      else if (tableFullness >= 1) this.#beginMerge({});
      this.#append(writes, done);
    }
  }

  isSegmentDue(key: ByteString): boolean {
    const other = this.#otherFile;
    if (!other) return false;
    const place = this.#segments.placeOf(key);
    // Segments go in order, so an older one, which LMDB has, holds up those of the file.
    if (!place) return this.#segments.hasAnyThrough(other.lastCommit);
    const share = this.#journal.bytes / (segmentsDueShare * this.#limits.fileBytes);
    return place.commit <= other.lastCommit && place.offset <= share * other.bytes;
  }

  snapshot(prefix: ByteString): DiskSnapshot {
    const base = this.#base.snapshot(prefix);
    const views = (this.#merge ? [this.#merge.table, this.#activeTable] : [this.#activeTable]).map((table) =>
      table.view(prefix),
    );
    const release = (): void => {
      for (const part of [base, ...views]) part.release();
    };
    return Object.assign(this.#rows.snapshotOver(base, views), { release });
  }

  compact(pacer: CompactionPacer, done: (result: CompactionResult | Error) => void): void {
    const bytes = (): number => this.#journal.files.reduce((sum, { length }) => sum + length, this.#base.fileBytes);
    const run = async (): Promise<CompactionResult> => {
      const bytesBefore = bytes();
      this.#base.checkRoomForRewrite();
      await this.#clearJournal(pacer);
      await this.#base.rewrite(pacer);
      return { bytesBefore, bytesAfter: bytes() };
    };
    this.#compaction = run()
      .catch(asError)
      .then((result) => this.#clock.soon(() => done(result)));
  }

  /** Merges everything into LMDB. If that fails, the rest stays in the journal, and is merged at the next start. */
  async close(): Promise<void> {
    if (this.#compaction) await this.#compaction;
    for (let hasFailed = false; ;) {
      if (this.#journal.isWriting) {
        await new Promise<void>((resolve) => this.#clock.after(1, resolve));
        continue;
      }
      if (!hasFailed) this.#beginMerge({ switchesFiles: true, copiesSegments: true });
      const merge = this.#merge;
      if (!merge || hasFailed) break;
      await new Promise<void>((resolve) => merge.waiting.push(resolve));
      hasFailed = merge.failure !== undefined;
    }
    this.#stopTimer?.();
    this.#stopProbing?.();
    this.#closed = true;
  }

  #append(writes: Writes, done: (error?: Error) => void): void {
    this.#wasUsed = true;
    this.#stopTimer ??= this.#clock.after(idleMs, () => this.#mergeIfIdle());
    this.#journal.append(writes, (error) => {
      if (!error) {
        this.#activeTable.write(this.#segments.take(writes, this.#journal.synced, this.#journal.bytes));
        this.#rows.noteWrites(writes);
        this.#probeLater();
      }
      const waiting = this.#afterAppend;
      this.#afterAppend = undefined;
      waiting?.();
      done(error);
    });
  }

  #probeLater(): void {
    if (!this.#rows.hasProbes) return;
    this.#stopProbing ??= this.#clock.after(0, () => {
      this.#stopProbing = undefined;
      this.#rows.probe(probedRowsPerTurn);
      this.#probeLater();
    });
  }

  /** Clears each file of the journal at a moment when it is free. Every commit so far is then merged. */
  async #clearJournal(pacer: CompactionPacer): Promise<void> {
    const journal = this.#journal;
    const uncleared = new Set(journal.files);
    while (uncleared.size > 0) {
      if (!this.#otherFile && uncleared.delete(journal.files[1])) await toPromise((done) => journal.clearOther(done));
      else await toPromise((done) => this.#freeFile(done));
      await pacer.pause(0, 0, 0);
    }
  }

  /** Waits for the running merge, or else for one that frees a file: the other if that is in use, or else the active one. */
  #freeFile(done: (error?: Error) => void): void {
    if (this.#journal.isWriting && !this.#merge) {
      this.#afterAppend = () => this.#freeFile(done);
      return;
    }
    this.#beginMerge({ switchesFiles: true, evenIfEmpty: true, copiesSegments: true });
    const merge = this.#merge;
    if (merge) merge.waiting.push(() => done(merge.failure));
    else done(new Error("the last write to its journal has failed"));
  }

  /** Merges once commits have paused, so that an idle node keeps no rows in memory and restarts quickly. */
  #mergeIfIdle(): void {
    const isIdle = !this.#wasUsed && !this.#journal.isWriting && !this.#merge;
    this.#wasUsed = false;
    if (isIdle) this.#beginMerge({ switchesFiles: this.#segments.size === 0 });
    this.#stopTimer = isIdle && !this.#merge ? undefined : this.#clock.after(idleMs, () => this.#mergeIfIdle());
  }

  /**
   * Merges the rows so far. That also frees the other file if none of its segments is left, or if they are to be copied.
   * It does nothing during a merge, or if nothing would come of it.
   */
  #beginMerge({ switchesFiles = false, evenIfEmpty = false, copiesSegments = false }): void {
    if (this.#merge) return;
    const journal = this.#journal;
    const isWorthSwitching = evenIfEmpty || journal.synced > this.#merged + 1;
    const switches = switchesFiles && !this.#otherFile && journal.canSwitch && isWorthSwitching;
    if (switches) {
      this.#otherFile = { lastCommit: journal.synced, bytes: journal.bytes };
      journal.switchFiles();
    }
    const table = this.#activeTable;
    const lastOfFile = this.#otherFile?.lastCommit;
    if (copiesSegments && lastOfFile !== undefined) table.write(this.#segments.takeThrough(lastOfFile));
    const freesFile = lastOfFile !== undefined && !this.#segments.hasAnyThrough(lastOfFile);
    if (table.size === 0 && !switches && !freesFile) return;
    const merge: Merge = { table, lastCommit: journal.synced, freesFile, failure: undefined, waiting: [] };
    this.#merge = merge;
    this.#activeTable = new MemTable();
    this.#rows.layers = [this.#segments, table, this.#activeTable];
    // The stored position must name a commit of the new file, or recovery could not detect the loss of that file.
    const begin = (): void => {
      if (this.#closed) return;
      journal.begin((error) => (error ? this.#retry(merge, error, begin) : this.#mergeFrom(merge, "")));
    };
    if (switches) begin();
    else this.#mergeFrom(merge, "");
  }

  /**
   * Merges the rows from `start` on, one transaction at a time. Only the last transaction advances the stored position,
   * so after a crash before it the same rows are merged again.
   */
  #mergeFrom(merge: Merge, start: ByteString): void {
    if (this.#closed) return;
    const { writes, next } = mergeStepOf(merge.table, start, this.#limits.stepRows);
    const merged = (merge.freesFile ? this.#otherFile?.lastCommit : undefined) ?? this.#merged;
    const position = next === undefined ? this.#positionRows(merged, merge.lastCommit) : this.#positionRows();
    for (const [key, row] of position) writes.set(key, row);
    this.#base.commit(writes, (error) => {
      if (error) return this.#retry(merge, error, () => this.#mergeFrom(merge, start));
      merge.failure = undefined;
      if (next !== undefined) return this.#mergeFrom(merge, next);
      this.#merged = merged;
      this.#rowsMerged = merge.lastCommit;
      if (merge.freesFile) this.#otherFile = undefined;
      this.#merge = undefined;
      this.#rows.layers = [this.#segments, this.#activeTable];
      for (const action of merge.waiting.splice(0)) action();
    });
  }

  #retry(merge: Merge, error: Error, step: () => void): void {
    merge.failure = error;
    this.#clock.after(retryMs, step);
    for (const action of merge.waiting.splice(0)) action();
  }

  #positionRows(merged = this.#merged, rowsMerged = this.#rowsMerged): Writes {
    return positionRows({ merged, chain: { lastSynced: this.#journal.synced, rowsMerged, format: this.format } });
  }
}
