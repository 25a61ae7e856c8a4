import type { ByteString } from "../base/byte-string.js";
import type { Row, Writes } from "../base/table.js";
import type { Clock } from "../base/environment.js";
import { systemRandom } from "../base/system.js";
import type { Disk, DiskSnapshot, DiskFormat } from "./disk.js";
import type { SyncedFile } from "./journal/file.js";
import { positionKeys, positionRows, readPosition } from "./journal/position.js";
import { numbersPerStart, recover } from "./journal/recovery.js";
import { Journal } from "./journal/journal.js";
import { LayeredRows } from "./layered-rows.js";
import { keyLengthError } from "./lmdb.js";
import { MemTable, type LayerEntry } from "./mem-table.js";

export interface JournalLimits {
  /**
   * A journal file is merged once it has this many bytes or rows. At three times as many, commits wait until the
   * previous merge has ended.
   */
  bytes: number;
  rows: number;
  /** The most rows in one LMDB transaction of a merge, so that it delays neither the node nor the journal's syncs. */
  stepRows: number;
}

/** The limits are a trade: in a larger merge more rows share an LMDB page, but the rows hold more memory until then. */
const defaultLimits: JournalLimits = { bytes: 32 * 1024 * 1024, rows: 200_000, stepRows: 1024 };
const stepBytesMax = 2 * 1024 * 1024;
const idleMs = 5000;
const retryMs = 250;

interface Merge {
  table: MemTable;
  /** The number of the table's last commit. */
  lastCommit: number;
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

function toPromise(start: (done: (error?: Error) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => start((error) => (error ? reject(error) : resolve())));
}

/**
 * The `Disk` of a real node: a write-ahead journal in front of LMDB.
 *
 * A commit is one write to the journal and one sync, however many partitions it touches. LMDB alone would sync twice,
 * and write at least a page for each partition. The commit's rows stay in memory, and are later merged into LMDB in key
 * order, while the other of the two journal files takes new commits.
 */
export class JournaledDisk implements Disk, DiskFormat {
  readonly #base: Disk;
  readonly #journal: Journal;
  readonly #formatFile: DiskFormat;
  readonly #clock: Clock;
  readonly #limits: JournalLimits;
  readonly #rows: LayeredRows;
  #activeTable = new MemTable();
  #merge: Merge | undefined;
  /** The number of the last commit that LMDB has. */
  #lastMerged: number;
  #wasUsed = false;
  #stopTimer: (() => void) | undefined;
  #closed = false;

  private constructor(base: Disk, journal: Journal, formatFile: DiskFormat, clock: Clock, limits: JournalLimits) {
    this.#base = base;
    this.#journal = journal;
    this.#formatFile = formatFile;
    this.#clock = clock;
    this.#limits = limits;
    this.#rows = new LayeredRows(base, [this.#activeTable]);
    this.#lastMerged = journal.synced;
  }

  /**
   * Merges what the files hold, and starts with an empty journal. If a commit is missing, it throws and changes
   * nothing.
   */
  static async open(
    base: Disk,
    files: readonly [SyncedFile, SyncedFile],
    formatFile: DiskFormat,
    clock: Clock,
    limits = defaultLimits,
  ): Promise<JournaledDisk> {
    const [row] = withoutPositionRows(base.scan("", "\xff"));
    const contents = [files[0].read(), files[1].read()] as const;
    const recovered = recover({
      position: readPosition(base),
      hasRows: row !== undefined,
      format: formatFile.format,
      contents,
    });
    const table = new MemTable();
    for (const { writes } of recovered.commits) table.write(writes);
    for (let start: ByteString | undefined = ""; table.size > 0 && start !== undefined;) {
      const { writes, next } = mergeStepOf(table, start, limits.stepRows);
      await toPromise((done) => base.commit(writes, done));
      start = next;
    }
    // The random part keeps a file from another data directory from fitting into this chain of commits.
    const after = recovered.numberMax + Math.ceil(numbersPerStart * (1 + systemRandom()));
    const journal = new Journal([files[1], files[0]], formatFile, after);
    const disk = new JournaledDisk(base, journal, formatFile, clock, limits);
    await toPromise((done) => base.commit(disk.#positionRows(after), done));
    for (const file of files) file.prepare();
    await toPromise((done) => journal.begin(done));
    await toPromise((done) => base.commit(disk.#positionRows(after), done));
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

  commit(writes: Writes, done: (error?: Error) => void): void {
    const failure = keyLengthError(writes) ?? this.#merge?.failure;
    const fullness = Math.max(this.#journal.bytes / this.#limits.bytes, this.#activeTable.size / this.#limits.rows);
    if (failure) {
      this.#clock.soon(() => done(failure));
    } else if (this.#merge && fullness >= 3) {
      this.#merge.waiting.push(() => this.commit(writes, done));
    } else {
      if (fullness >= 1) this.#beginMerge();
      this.#append(writes, done);
    }
  }

  snapshot(prefix: ByteString): DiskSnapshot {
    const base = this.#base.snapshot(prefix);
    const views = (this.#merge ? [this.#merge.table, this.#activeTable] : [this.#activeTable]).map((table) =>
      table.view(prefix),
    );
    const release = (): void => {
      for (const part of [base, ...views]) part.release();
    };
    return Object.assign(new LayeredRows(base, views), { release });
  }

  /** Merges everything into LMDB. If that fails, the rest stays in the journal, and is merged at the next start. */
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
        this.#activeTable.write(writes);
        this.#rows.noteWrites(writes);
      }
      done(error);
    });
  }

  /** Merges once commits have paused, so that an idle node keeps no rows in memory and restarts quickly. */
  #mergeIfIdle(): void {
    const isIdle = !this.#wasUsed && !this.#journal.isWriting && !this.#merge;
    this.#wasUsed = false;
    this.#stopTimer = isIdle ? undefined : this.#clock.after(idleMs, () => this.#mergeIfIdle());
    if (isIdle) this.#beginMerge();
  }

  /** Switches files and merges the old one. Does nothing during a merge, or if there is nothing to merge. */
  #beginMerge(): void {
    if (this.#merge || !this.#journal.canSwitch || this.#journal.synced === this.#lastMerged + 1) return;
    const merge: Merge = {
      table: this.#activeTable,
      lastCommit: this.#journal.synced,
      failure: undefined,
      waiting: [],
    };
    this.#merge = merge;
    this.#activeTable = new MemTable();
    this.#rows.layers = [merge.table, this.#activeTable];
    this.#journal.switchFiles();
    // The stored position must name a commit of the new file, or recovery could not detect the loss of that file.
    const begin = (): void => {
      if (this.#closed) return;
      this.#journal.begin((error) => (error ? this.#retry(merge, error, begin) : this.#mergeFrom(merge, "")));
    };
    begin();
  }

  /**
   * Merges the rows from `start` on, one transaction at a time. Only the last transaction advances the stored position,
   * so after a crash before it the same rows are merged again.
   */
  #mergeFrom(merge: Merge, start: ByteString): void {
    if (this.#closed) return;
    const { writes, next } = mergeStepOf(merge.table, start, this.#limits.stepRows);
    for (const [key, row] of this.#positionRows(next === undefined ? merge.lastCommit : this.#lastMerged))
      writes.set(key, row);
    this.#base.commit(writes, (error) => {
      if (error) return this.#retry(merge, error, () => this.#mergeFrom(merge, start));
      merge.failure = undefined;
      if (next !== undefined) return this.#mergeFrom(merge, next);
      this.#lastMerged = merge.lastCommit;
      this.#merge = undefined;
      this.#rows.layers = [this.#activeTable];
      for (const action of merge.waiting.splice(0)) action();
    });
  }

  #retry(merge: Merge, error: Error, step: () => void): void {
    merge.failure = error;
    this.#clock.after(retryMs, step);
    for (const action of merge.waiting.splice(0)) action();
  }

  #positionRows(merged: number): Writes {
    return positionRows({ merged, chain: { lastSynced: this.#journal.synced, format: this.format } });
  }
}
