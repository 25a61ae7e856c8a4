import type { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { DamageError, decodeStored, encode } from "../base/encoding.js";
import type { TableReader, Row, Table, Writes } from "../base/table.js";
import { BackgroundScheduler } from "../base/background-scheduler.js";
import type { Clock } from "../base/environment.js";
import { asError } from "../base/errors.js";
import { verifyingReader, checksumBytes, addChecksum } from "./checksum.js";
import { Compactor } from "./compactor.js";
import type { Disk, DiskSnapshot, DiskFormat } from "./disk.js";
import { layout } from "./layout.js";
import { SharedLog } from "./log/shared-log.js";
import { RangeDeleter } from "./range-deleter.js";
import { WriteBatches } from "./write-batches.js";

const retryMs = 250;
const snapshotsMax = 32;

export interface StoreObserver {
  synced(durationMs: number): void;
  commitFailed(error: Error): void;
  recordRepaired(): void;
}

/** Decides when a store's commits start, and runs what has waited for them. This is the node's turn. */
export interface CommitScheduler {
  /** Calls `store.commit` once, at the end of the turn. */
  requestCommit(store: { commit(): void }): void;
  /** Runs the callbacks that have waited for the commit which has just been synced. */
  handleSynced(commit: number, waiting: (() => void)[]): void;
}

/**
 * The node's access to its disk, with group commit.
 *
 * A write is visible at once to reads through this store. Writes that accumulate while one commit runs go into the
 * next, up to a bound. A turn is one pass of the node's event loop, and its writes always commit together. So the disk
 * always holds all the writes up to the end of some turn.
 */
export class Store implements Table {
  /** Why the last commit failed, until one succeeds. A failed commit is retried, and later commits wait for it. */
  failure: Error | undefined;
  /** The number of writes since the store was opened. */
  writeCount = 0;
  /** The scheduler of all the node's background work. This store's commits pace it. */
  readonly background: BackgroundScheduler;
  /** The partitions' recent slots, which commit together with the rows. */
  readonly log: SharedLog;
  readonly compactor: Compactor;
  readonly #disk: Disk & DiskFormat;
  readonly #clock: Clock;
  readonly #scheduler: CommitScheduler;
  readonly #observer: StoreObserver;
  readonly #synced: TableReader;
  readonly #unsynced = new WriteBatches(() => this.log.seal(this.#clock.monotonicMs()));
  readonly #rangeDeleter: RangeDeleter;
  /** The callbacks that wait for a commit, by the commit's number. */
  readonly #waiting = new Map<number, (() => void)[]>();
  readonly #rowSources: ((commit: number) => Row | undefined)[] = [];
  #committed = 0;
  #commitStartedAtMs: number | undefined;
  #openSnapshots = 0;
  #formatWanted = 1;
  #closed = false;

  /** Throws `DamageError` if a part of the shared log is lost. */
  constructor(disk: Disk & DiskFormat, clock: Clock, scheduler: CommitScheduler, observer: StoreObserver) {
    this.#disk = disk;
    this.#clock = clock;
    this.#scheduler = scheduler;
    this.#observer = observer;
    this.#synced = verifyingReader(disk);
    this.log = new SharedLog(this, disk, clock.monotonicMs());
    this.background = new BackgroundScheduler(clock, this);
    this.compactor = new Compactor(disk, this.background);
    this.#rangeDeleter = new RangeDeleter(disk, this, this.background);
    // A restart may have interrupted the deletion of a range.
    this.#rangeDeleter.resume();
  }

  /** The number of the commit that holds, or will hold, every write made so far. */
  get position(): number {
    return this.#committed + this.#unsynced.count;
  }

  /** How many commits have been synced since the store was opened. */
  get committed(): number {
    return this.#committed;
  }

  /**
   * Asks `source` for a row to add to each commit as it starts. That row causes no commit, and is visible once synced.
   */
  addToCommits(source: (commit: number) => Row | undefined): void {
    this.#rowSources.push(source);
  }

  /** The format of the data directory, as it is synced. */
  get format(): number {
    return this.#disk.format;
  }

  /** Raises the data directory's format before the next commit, and so before any later write reaches the disk. */
  raiseFormat(format: number): void {
    this.#formatWanted = Math.max(this.#formatWanted, format);
  }

  /** The size of the writes whose commit has not started. */
  get pendingBytes(): number {
    return this.#unsynced.bytes - (this.#commitStartedAtMs === undefined ? 0 : this.#unsynced.oldestBytes);
  }

  /** How long the running commit has taken. */
  get busyMs(): number {
    return this.#commitStartedAtMs === undefined ? 0 : this.#clock.monotonicMs() - this.#commitStartedAtMs;
  }

  get(key: ByteString): Uint8Array | undefined {
    const value = this.#unsynced.get(key);
    return value === undefined ? this.#synced.get(key) : (value ?? undefined);
  }

  scan(start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    return this.#unsynced.scanOver(this.#synced.scan(start, end, reverse), start, end, reverse);
  }

  put(key: ByteString, value: Uint8Array): void {
    this.#write(key, value);
  }

  remove(key: ByteString): void {
    this.#write(key, null);
  }

  /** The length of a row's value, also if it is damaged. */
  sizeOf(key: ByteString): number | undefined {
    const value = this.#unsynced.get(key);
    if (value !== undefined) return value?.length;
    const row = this.#disk.get(key);
    return row && Math.max(0, row.length - checksumBytes);
  }

  /** The keys in a range, also those of damaged rows. */
  *keys(start: ByteString, end: ByteString, reverse = false): Iterable<ByteString> {
    const synced = this.#disk.scan(start, end, reverse);
    for (const [key] of this.#unsynced.scanOver(synced, start, end, reverse)) yield key;
  }

  /**
   * Reads a record: a row that is stored twice, because no other node could restore it. A Paxos promise is an example.
   * One damaged or missing copy is rewritten from the other. If neither is intact, this throws `DamageError`.
   */
  readRecord<T>(key: ByteString, schema: z.ZodType<T>): T | undefined {
    const [first, second] = [key, layout.secondCopy(key)].map((copyKey) => {
      try {
        return this.get(copyKey);
      } catch (error) {
        if (error instanceof DamageError) return null;
        throw error;
      }
    });
    const bytes = first ?? second;
    if (first === undefined && second === undefined) return undefined;
    if (!bytes) throw new DamageError("both copies of a record are damaged");
    if (!first || !second) {
      this.put(first ? layout.secondCopy(key) : key, bytes);
      this.#observer.recordRepaired();
    }
    return decodeStored(schema, bytes, "a record");
  }

  writeRecord(key: ByteString, value: unknown): void {
    const bytes = encode(value);
    this.put(key, bytes);
    this.put(layout.secondCopy(key), bytes);
  }

  removeRecord(key: ByteString): void {
    this.remove(key);
    this.remove(layout.secondCopy(key));
  }

  /**
   * Removes a range in the background, and continues after a restart. The range must never be read or written again.
   */
  removeRange(start: ByteString, end: ByteString): void {
    this.#rangeDeleter.add(start, end);
    this.afterSync(this.position, () => this.#rangeDeleter.resume());
  }

  /**
   * Hurries the removals that go on in the background: of ranges, and of the segments that hold forgotten slots. Calls `done`
   * once all that has been removed so far is gone from the disk's rows and segments.
   */
  finishRemovals(done: () => void): void {
    const afterRanges = (): void => this.afterSync(this.position, done);
    const afterSegments = (): void => this.#rangeDeleter.afterPass(afterRanges);
    this.afterSync(this.position, () => this.log.retireSegments(afterSegments));
  }

  /** Runs `action` once commit number `position` is synced, and at once if it already is. */
  afterSync(position: number, action: () => void): void {
    if (position <= this.#committed) action();
    else if (!this.#waiting.get(position)?.push(action)) this.#waiting.set(position, [action]);
  }

  /** The synced rows under `prefix` as of now, or undefined while too many snapshots are open. */
  snapshot(prefix: ByteString): DiskSnapshot | undefined {
    if (this.#openSnapshots >= snapshotsMax) return undefined;
    this.#openSnapshots++;
    const snapshot = this.#disk.snapshot(prefix);
    const release = (): void => {
      this.#openSnapshots--;
      snapshot.release();
    };
    return { ...verifyingReader(snapshot), release };
  }

  /** For the shared log, which has added an entry of this size to the next commit. */
  noteLogWrite(bytes: number): void {
    this.#unsynced.addBytes(bytes);
    this.#noteWrite();
  }

  /** Commits the writes so far, unless a commit is running. Call it only at the end of a turn. */
  commit(): void {
    if (this.#unsynced.isOpenBatchFull) this.#unsynced.closeBatch();
    if (this.#commitStartedAtMs === undefined) this.#startCommit();
  }

  /** Starts no further commit. */
  close(): void {
    this.#closed = true;
    this.background.close();
    this.compactor.close();
  }

  #write(key: ByteString, value: Uint8Array | null): void {
    this.#unsynced.put(key, value);
    this.#noteWrite();
  }

  #noteWrite(): void {
    this.writeCount++;
    if (this.#commitStartedAtMs === undefined || this.#unsynced.isOpenBatchFull) this.#scheduler.requestCommit(this);
  }

  #startCommit(): void {
    const batch = this.#closed ? undefined : this.#unsynced.oldest();
    if (!batch) return;
    this.#commitStartedAtMs = this.#clock.monotonicMs();
    const checksummed: Writes = new Map(batch.logRows);
    for (const [key, value] of batch.rows.writes) checksummed.set(key, value && addChecksum(key, value));
    for (const source of this.#rowSources) {
      const row = source(this.#committed + 1);
      if (row) checksummed.set(row[0], addChecksum(...row));
    }
    this.#commit(checksummed);
  }

  #commit(checksummed: Writes): void {
    if (this.#closed) return;
    try {
      if (this.#disk.format < this.#formatWanted) this.#disk.raiseFormat(this.#formatWanted);
    } catch (error) {
      this.#retry(checksummed, asError(error));
      return;
    }
    this.#disk.commit(checksummed, (error) => {
      if (error) {
        this.#retry(checksummed, error);
        return;
      }
      this.failure = undefined;
      this.#observer.synced(this.busyMs);
      this.#unsynced.dropOldest();
      this.#commitStartedAtMs = undefined;
      this.#committed++;
      const ready = this.#waiting.get(this.#committed) ?? [];
      this.#waiting.delete(this.#committed);
      this.#scheduler.handleSynced(this.#committed, ready);
      if (this.#unsynced.count > 0) this.#scheduler.requestCommit(this);
    });
  }

  #retry(checksummed: Writes, error: Error): void {
    this.failure = error;
    this.#observer.commitFailed(error);
    this.#clock.after(retryMs, () => this.#commit(checksummed));
  }
}
