import { numberAtEnd, numberKey, type ByteString } from "../kv/byte-string.js";
import { DamageError } from "../kv/encoding.js";
import { Overlay, type Row, type Writes } from "../kv/table.js";
import type { Clock } from "../runtime/environment.js";
import { seal, unseal } from "./checksum.js";
import type { Disk, DiskSnapshot, Formatted } from "./disk.js";
import type { SyncedFile } from "./journal-file.js";
import { packRecord, readRecords } from "./journal-record.js";
import { layout } from "./layout.js";
import { keyFault } from "./lmdb.js";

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
/** Each start skips this many numbers, far more than a process can have spent on commits that left no header. */
const numbersPerStart = 2 ** 24;

const markKeys = [layout.merged, layout.twin(layout.merged)];

function* withoutMarks(rows: Iterable<Row>): Iterable<Row> {
  for (const row of rows) if (!markKeys.includes(row[0])) yield row;
}

function readMark(base: Disk): number {
  const rows = markKeys.map((key) => base.get(key));
  if (rows.every((row) => row === undefined)) return 0;
  for (const [index, row] of rows.entries()) {
    try {
      if (row) return numberAtEnd(Buffer.from(unseal(markKeys[index] ?? "", row)).toString("latin1"));
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
    }
  }
  throw new DamageError("the journal's position is damaged in both its copies");
}

/**
 * A commit is one write to a journal and one sync, however many partitions it touches. Its rows stay in memory, and are
 * merged into LMDB later and in their order, while the other of two files takes the commits. LMDB by itself would sync
 * twice, and write a page or more for each partition.
 */
export class JournaledDisk implements Disk, Formatted {
  readonly #base: Disk;
  readonly #formatFile: Formatted;
  readonly #clock: Clock;
  readonly #limits: JournalLimits;
  #files: readonly [active: SyncedFile, other: SyncedFile];
  readonly #merging: Overlay;
  readonly #recent: Overlay;
  #number = 0;
  #position = 0;
  #isWriting = false;
  #wasUsed = false;
  #stopTimer: (() => void) | undefined;
  /** Set while a merge runs: why its last step failed, and what waits for its end or its next failure. */
  #merge: { failure: Error | undefined; waiting: (() => void)[] } | undefined;
  #closed = false;

  private constructor(base: Disk, files: readonly [SyncedFile, SyncedFile], formatFile: Formatted, clock: Clock, limits: JournalLimits) {
    this.#formatFile = formatFile;
    this.#base = base;
    this.#files = files;
    this.#clock = clock;
    this.#limits = limits;
    this.#merging = new Overlay(base);
    this.#recent = new Overlay(this.#merging);
  }

  /** Merges what the files hold, so that it starts with an empty journal. */
  static async open(
    base: Disk,
    files: readonly [SyncedFile, SyncedFile],
    formatFile: Formatted,
    clock: Clock,
    limits = defaultLimits,
  ): Promise<JournaledDisk> {
    const disk = new JournaledDisk(base, files, formatFile, clock, limits);
    const mark = readMark(base);
    const found = files.map((file) => readRecords(file.read(), mark));
    for (const { writes } of found.flatMap(({ commits }) => commits).sort((a, b) => a.number - b.number))
      for (const [key, value] of writes) disk.#recent.put(key, value);
    disk.#number = Math.max(...found.map(({ numberMax }) => numberMax)) + numbersPerStart;
    const failure = await disk.#merged();
    disk.#closed = failure !== undefined;
    if (failure) throw failure;
    return disk;
  }

  get format(): number {
    return this.#formatFile.format;
  }

  raiseFormat(format: number): void {
    this.#formatFile.raiseFormat(format);
  }

  get(key: ByteString): Uint8Array | undefined {
    return this.#recent.get(key);
  }

  scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row> {
    const rows = this.#recent.scan(start, end, reverse);
    return markKeys.some((key) => key >= start && key < end) ? withoutMarks(rows) : rows;
  }

  commit(writes: Writes, done: (error?: Error) => void): void {
    const fault = keyFault(writes) ?? this.#merge?.failure;
    const fullness = Math.max(this.#position / this.#limits.bytes, this.#recent.writes.size / this.#limits.rows);
    if (fault) {
      this.#clock.soon(() => done(fault));
    } else if (this.#merge && fullness >= 3) {
      this.#merge.waiting.push(() => this.commit(writes, done));
    } else {
      if (!this.#merge && fullness >= 1) this.#beginMerge();
      this.#append(writes, done);
    }
  }

  snapshot(prefix: ByteString): DiskSnapshot {
    const base = this.#base.snapshot(prefix);
    const view = new Overlay(base);
    for (const { sorted, writes } of [this.#merging, this.#recent])
      for (const key of sorted.between(prefix, `${prefix}\u0100`)) view.put(key, writes.get(key) ?? null);
    return { get: (key) => view.get(key), scan: (...range) => view.scan(...range), release: () => base.release() };
  }

  /** Leaves everything in LMDB, if the disk takes it. What it does not take is in the journal. */
  async close(): Promise<void> {
    let failure: Error | undefined;
    while (this.#isWriting || (!failure && (this.#merge || this.#position > 0))) {
      if (this.#isWriting) await new Promise<void>((resolve) => this.#clock.after(1, resolve));
      else failure = await this.#merged();
    }
    this.#stopTimer?.();
    this.#closed = true;
  }

  #append(writes: Writes, done: (error?: Error) => void): void {
    // An attempt that fails has a number of its own, so what is left of it cannot pass for a part of the next.
    const record = packRecord(++this.#number, writes);
    this.#isWriting = this.#wasUsed = true;
    this.#stopTimer ??= this.#clock.after(idleMs, () => this.#mergeIfIdle());
    this.#files[0].write(record, this.#position, (error) => {
      this.#isWriting = false;
      if (!error) {
        this.#position += record.length;
        for (const [key, value] of writes) this.#recent.put(key, value);
      }
      done(error);
    });
  }

  /** An idle node keeps no rows in memory, and has little to do when it starts again. */
  #mergeIfIdle(): void {
    const isIdle = !this.#wasUsed && !this.#isWriting && !this.#merge;
    this.#wasUsed = false;
    this.#stopTimer = isIdle ? undefined : this.#clock.after(idleMs, () => this.#mergeIfIdle());
    if (isIdle && this.#position > 0) this.#beginMerge();
  }

  /** Waits for the merge that runs, or for a new one, to end or to fail. */
  #merged(): Promise<Error | undefined> {
    if (!this.#merge) this.#beginMerge();
    return new Promise((resolve) => this.#merge?.waiting.push(() => resolve(this.#merge?.failure)));
  }

  #beginMerge(): void {
    this.#merge = { failure: undefined, waiting: [] };
    this.#merging.takeFrom(this.#recent);
    this.#files = [this.#files[1], this.#files[0]];
    this.#position = 0;
    const mark = Buffer.from(numberKey(this.#number), "latin1");
    const sort = (): void => {
      if (this.#merging.sorted.catchUp(this.#limits.stepRows)) this.#mergeFrom("", mark);
      else this.#clock.soon(sort);
    };
    this.#clock.soon(sort);
  }

  /** Only the last step moves the mark. After a crash before it, the same rows are merged again. */
  #mergeFrom(start: ByteString, mark: Uint8Array): void {
    const merge = this.#merge;
    if (!merge || this.#closed) return;
    const step: Writes = new Map();
    let bytes = 0;
    let next: ByteString | undefined;
    for (const key of this.#merging.sorted.between(start, "\u0100")) {
      if (step.size >= this.#limits.stepRows || bytes >= stepBytesMax) {
        next = key;
        break;
      }
      const value = this.#merging.writes.get(key) ?? null;
      step.set(key, value);
      bytes += value?.length ?? 0;
    }
    if (next === undefined) for (const key of markKeys) step.set(key, seal(key, mark));
    this.#base.commit(step, (error) => {
      merge.failure = error;
      if (error) this.#clock.after(retryMs, () => this.#mergeFrom(start, mark));
      else if (next !== undefined) return this.#mergeFrom(next, mark);
      else {
        this.#merging.take();
        this.#merge = undefined;
      }
      for (const action of merge.waiting.splice(0)) action();
    });
  }
}
