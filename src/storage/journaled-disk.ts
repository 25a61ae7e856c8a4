import type { ByteString } from "../base/byte-string.js";
import type { Row, Writes } from "../base/table.js";
import type { Clock } from "../base/environment.js";
import { systemRandom } from "../base/system.js";
import type { Disk, DiskSnapshot, DiskFormat } from "./disk.js";
import type { SyncedFile } from "./journal/file.js";
import { markKeys, markRows, readMark } from "./journal/position.js";
import { numbersPerStart, recover } from "./journal/recovery.js";
import { Journal } from "./journal/journal.js";
import { LayeredRows } from "./layered-rows.js";
import { keyLengthError } from "./lmdb.js";
import { MemTable, type Entry } from "./mem-table.js";

export interface JournalLimits {
  /** A file is merged once it has this many bytes or rows. At three times as many, commits wait for the merge before. */
  bytes: number;
  rows: number;
  /** One transaction of a merge has this many rows, so that it holds up neither the node nor the journal's syncs. */
  stepRows: number;
}

/** The larger a merge, the more of its rows share a page of LMDB, and the more memory they hold until then. */
const defaultLimits: JournalLimits = { bytes: 32 * 1024 * 1024, rows: 200_000, stepRows: 1024 };
const stepBytesMax = 2 * 1024 * 1024;
const idleMs = 5000;
const retryMs = 250;

interface Merge {
  table: MemTable;
  /** The number of the table's last commit. */
  through: number;
  /** Why the last step failed. */
  failure: Error | undefined;
  /** What waits for the merge's end or its next failure. */
  waiting: (() => void)[];
}

function* withoutMarks(rows: Iterable<Row>): Iterable<Row> {
  for (const row of rows) if (!markKeys.includes(row[0])) yield row;
}

/** One transaction's share of `table` from `start` on, and the key at which the next begins. */
function stepOf(table: MemTable, start: ByteString, rowsMax: number): { writes: Writes; next?: ByteString } {
  const writes: Writes = new Map();
  let bytes = 0;
  for (const [key, value] of table.entries(start, "\u0100")) {
    if (writes.size >= rowsMax || bytes >= stepBytesMax) return { writes, next: key };
    writes.set(key, value);
    bytes += key.length + (value?.length ?? 0);
  }
  return { writes };
}

function completion(start: (done: (error?: Error) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => start((error) => (error ? reject(error) : resolve())));
}

/**
 * A commit is one write to a journal and one sync, however many partitions it touches. Its rows stay in memory, and are
 * merged into LMDB later and in their order, while the other of two files takes the commits. LMDB by itself would sync
 * twice, and write a page or more for each partition.
 */
export class JournaledDisk implements Disk, DiskFormat {
  readonly #base: Disk;
  readonly #journal: Journal;
  readonly #formatFile: DiskFormat;
  readonly #clock: Clock;
  readonly #limits: JournalLimits;
  readonly #rows: LayeredRows;
  #recent = new MemTable();
  #merge: Merge | undefined;
  /** The number of the last commit that LMDB has. */
  #merged: number;
  #wasUsed = false;
  #stopTimer: (() => void) | undefined;
  #closed = false;

  private constructor(base: Disk, journal: Journal, formatFile: DiskFormat, clock: Clock, limits: JournalLimits) {
    this.#base = base;
    this.#journal = journal;
    this.#formatFile = formatFile;
    this.#clock = clock;
    this.#limits = limits;
    this.#rows = new LayeredRows(base, [this.#recent]);
    this.#merged = journal.synced;
  }

  /** Merges what the files hold, so that it starts with an empty journal. If they lack a commit, it changes nothing. */
  static async open(
    base: Disk,
    files: readonly [SyncedFile, SyncedFile],
    formatFile: DiskFormat,
    clock: Clock,
    limits = defaultLimits,
  ): Promise<JournaledDisk> {
    const [row] = withoutMarks(base.scan("", "\xff"));
    const contents = [files[0].read(), files[1].read()] as const;
    const found = recover({ mark: readMark(base), hasRows: row !== undefined, format: formatFile.format, contents });
    const table = new MemTable();
    for (const { writes } of found.commits) table.write(writes);
    for (let start: ByteString | undefined = ""; table.size > 0 && start !== undefined;) {
      const { writes, next } = stepOf(table, start, limits.stepRows);
      await completion((done) => base.commit(writes, done));
      start = next;
    }
    // The random part keeps a file of another directory from fitting into this one's chain.
    const after = found.numberMax + Math.ceil(numbersPerStart * (1 + systemRandom()));
    const journal = new Journal([files[1], files[0]], formatFile, after);
    const disk = new JournaledDisk(base, journal, formatFile, clock, limits);
    await completion((done) => base.commit(disk.#markRows(after), done));
    for (const file of files) file.prepare();
    await completion((done) => journal.begin(done));
    await completion((done) => base.commit(disk.#markRows(after), done));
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
    return markKeys.some((key) => key >= start && key < end) ? withoutMarks(rows) : rows;
  }

  scanWithRemovals(start: ByteString, end: ByteString): Iterable<Entry> {
    return this.#rows.entries(start, end);
  }

  commit(writes: Writes, done: (error?: Error) => void): void {
    const fault = keyLengthError(writes) ?? this.#merge?.failure;
    const fullness = Math.max(this.#journal.bytes / this.#limits.bytes, this.#recent.size / this.#limits.rows);
    if (fault) {
      this.#clock.soon(() => done(fault));
    } else if (this.#merge && fullness >= 3) {
      this.#merge.waiting.push(() => this.commit(writes, done));
    } else {
      if (fullness >= 1) this.#beginMerge();
      this.#append(writes, done);
    }
  }

  snapshot(prefix: ByteString): DiskSnapshot {
    const base = this.#base.snapshot(prefix);
    const views = (this.#merge ? [this.#merge.table, this.#recent] : [this.#recent]).map((table) => table.view(prefix));
    const release = (): void => {
      for (const part of [base, ...views]) part.release();
    };
    return Object.assign(new LayeredRows(base, views), { release });
  }

  /** Leaves everything in LMDB, if the disk takes it. What it does not take is in the journal. */
  async close(): Promise<void> {
    for (let hasFailed = false; ;) {
      if (this.#journal.isWriting) {
        await new Promise<void>((resolve) => this.#clock.after(1, resolve));
        continue;
      }
      if (!hasFailed) this.#beginMerge();
      const merge = this.#merge;
      if (!merge || hasFailed) break;
      await new Promise<void>((resolve) => merge.waiting.push(resolve));
      hasFailed = merge.failure !== undefined;
    }
    this.#stopTimer?.();
    this.#closed = true;
  }

  #append(writes: Writes, done: (error?: Error) => void): void {
    this.#wasUsed = true;
    this.#stopTimer ??= this.#clock.after(idleMs, () => this.#mergeIfIdle());
    this.#journal.append(writes, (error) => {
      if (!error) {
        this.#recent.write(writes);
        this.#rows.noteWrites(writes);
      }
      done(error);
    });
  }

  /** An idle node keeps no rows in memory, and has little to do when it starts again. */
  #mergeIfIdle(): void {
    const isIdle = !this.#wasUsed && !this.#journal.isWriting && !this.#merge;
    this.#wasUsed = false;
    this.#stopTimer = isIdle ? undefined : this.#clock.after(idleMs, () => this.#mergeIfIdle());
    if (isIdle) this.#beginMerge();
  }

  /** Does nothing while a merge runs, or if there is nothing to merge. */
  #beginMerge(): void {
    if (this.#merge || !this.#journal.canSwitch || this.#journal.synced === this.#merged + 1) return;
    const merge: Merge = { table: this.#recent, through: this.#journal.synced, failure: undefined, waiting: [] };
    this.#merge = merge;
    this.#recent = new MemTable();
    this.#rows.layers = [merge.table, this.#recent];
    this.#journal.switchFiles();
    // The mark must name a commit of the new file, or the loss of that file would not show.
    const begin = (): void => {
      if (this.#closed) return;
      this.#journal.begin((error) => (error ? this.#retry(merge, error, begin) : this.#mergeFrom(merge, "")));
    };
    begin();
  }

  /** Only the last step says that the commits are merged. After a crash before it, the same rows are merged again. */
  #mergeFrom(merge: Merge, start: ByteString): void {
    if (this.#closed) return;
    const { writes, next } = stepOf(merge.table, start, this.#limits.stepRows);
    for (const [key, row] of this.#markRows(next === undefined ? merge.through : this.#merged)) writes.set(key, row);
    this.#base.commit(writes, (error) => {
      if (error) return this.#retry(merge, error, () => this.#mergeFrom(merge, start));
      merge.failure = undefined;
      if (next !== undefined) return this.#mergeFrom(merge, next);
      this.#merged = merge.through;
      this.#merge = undefined;
      this.#rows.layers = [this.#recent];
      for (const action of merge.waiting.splice(0)) action();
    });
  }

  #retry(merge: Merge, error: Error, step: () => void): void {
    merge.failure = error;
    this.#clock.after(retryMs, step);
    for (const action of merge.waiting.splice(0)) action();
  }

  #markRows(merged: number): Writes {
    return markRows({ merged, chain: { reaches: this.#journal.synced, format: this.format } });
  }
}
