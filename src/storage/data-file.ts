import { close, openSync, renameSync, rmSync, statfsSync, statSync } from "node:fs";
import { rm } from "node:fs/promises";
import { dirname } from "node:path";
import { promisify } from "node:util";
import type { ByteString } from "../base/byte-string.js";
import { DamageError } from "../base/encoding.js";
import { asError, UnavailableError } from "../base/errors.js";
import type { Row, Writes } from "../base/table.js";
import { formatBytes } from "../base/text.js";
import { toPromise, type CompactionPacer, type Database, type DiskSnapshot } from "./disk.js";
import { syncPath } from "./format-file.js";
import { LmdbDisk } from "./lmdb.js";

/** One step of a rewrite copies this much, in one transaction. */
const stepRowsMax = 2048;
const stepBytesMax = 2 * 1024 * 1024;
/** A rewrite leaves this much of the file system free, for the node's own commits. */
const reserveBytes = 64 * 1024 * 1024;

/** The new file of a rewrite. It has the same rows as the present file below `next`, and no others. */
interface Copy {
  lmdb: LmdbDisk;
  next: ByteString;
  rows: number;
  failure: Error | undefined;
}

/**
 * Orders a merge's sorted writes so that they fill LMDB's pages. LMDB splits a full page in the middle, so a run of new rows in
 * ascending order leaves pages half empty. Here five rows in eight go first, and the others then fill those pages to four fifths.
 */
function inTwoPasses(writes: Writes): Writes {
  const ordered: Writes = new Map();
  for (const isFirstPass of [true, false]) {
    let index = 0;
    for (const [key, value] of writes) if ((5 * index++) % 8 < 5 === isFirstPass) ordered.set(key, value);
  }
  return ordered;
}

/**
 * `data.mdb`, which can be rewritten while it is in use.
 *
 * A rewrite copies the rows, in the order of their keys, into `data.mdb.new`. Commits go on between its steps, and reach both
 * files. The new file then replaces the old one by a rename, between two commits. Both have the same synced rows at that moment,
 * so a crash leaves a whole file whenever it comes. The rows are copied one by one, because LMDB's own compacting copy would
 * keep removed bytes in the unused parts of its pages.
 */
export class DataFile implements Database {
  readonly #path: string;
  readonly #newPath: string;
  #lmdb: LmdbDisk;
  #copy: Copy | undefined;
  /** Commits and the steps of a rewrite run one at a time. This ends when the last of them has. */
  #last: Promise<unknown> = Promise.resolve();
  /** Until the rename is synced, a crash could bring the old file back, so nothing may be committed. */
  #isRenameSynced = true;
  /** Replaced files stay open until their snapshots are released. */
  readonly #replaced = new Map<LmdbDisk, () => Promise<void>>();
  readonly #snapshotCounts = new Map<LmdbDisk, number>();

  constructor(path: string) {
    this.#path = path;
    this.#newPath = `${path}.new`;
    for (const leftover of this.#newFiles) rmSync(leftover, { force: true });
    this.#lmdb = new LmdbDisk(path);
  }

  get fileBytes(): number {
    return statSync(this.#path).size;
  }

  get(key: ByteString): Uint8Array | undefined {
    return this.#lmdb.get(key);
  }

  scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row> {
    return this.#lmdb.scan(start, end, reverse);
  }

  commit(writes: Writes, done: (error?: Error) => void): void {
    // The callback runs outside the promise, so that a broken invariant ends the process like any other throw.
    this.#inOrder(() => this.#commit(writes)).then(
      () => process.nextTick(done),
      (error: unknown) => process.nextTick(done, asError(error)),
    );
  }

  snapshot(): DiskSnapshot {
    const lmdb = this.#lmdb;
    const snapshot = lmdb.snapshot();
    const counts = this.#snapshotCounts;
    counts.set(lmdb, (counts.get(lmdb) ?? 0) + 1);
    const release = (): void => {
      snapshot.release();
      counts.set(lmdb, (counts.get(lmdb) ?? 0) - 1);
      void this.#closeIfUnused(lmdb);
    };
    return { ...snapshot, release };
  }

  checkRoomForRewrite(): void {
    this.#checkRoom(this.#lmdb.usage.bytes);
  }

  async rewrite(pacer: CompactionPacer): Promise<void> {
    this.checkRoomForRewrite();
    const { rows: rowsExpected } = this.#lmdb.usage;
    const copy: Copy = { lmdb: new LmdbDisk(this.#newPath), next: "", rows: 0, failure: undefined };
    const old = this.#lmdb;
    this.#copy = copy;
    try {
      for (let step; (step = await this.#inOrder(() => this.#advance(copy)));)
        await pacer.pause(step.rows, step.bytes, Math.min(1, copy.rows / rowsExpected));
    } finally {
      this.#copy = undefined;
      await (this.#lmdb === old ? this.#discard(copy) : this.#closeIfUnused(old));
    }
  }

  /** No rewrite may be running. */
  async close(): Promise<void> {
    this.#snapshotCounts.clear();
    for (const lmdb of [...this.#replaced.keys()]) await this.#closeIfUnused(lmdb);
    await this.#inOrder(() => this.#lmdb.close());
  }

  /** LMDB keeps a lock file beside each database. */
  get #newFiles(): string[] {
    return [this.#newPath, `${this.#newPath}-lock`];
  }

  #inOrder<T>(action: () => Promise<T>): Promise<T> {
    const result = this.#last.then(action);
    this.#last = result.catch(() => undefined);
    return result;
  }

  /** A failure of the new file ends the rewrite, and does not fail the commit. */
  async #commit(writes: Writes): Promise<void> {
    if (!this.#isRenameSynced) this.#syncRename();
    await toPromise((done) => this.#lmdb.commit(inTwoPasses(writes), done));
    const copy = this.#copy;
    if (!copy || copy.failure) return;
    const copied = new Map([...writes].filter(([key]) => key < copy.next));
    if (copied.size > 0) copy.failure = await new Promise((resolve) => copy.lmdb.commit(copied, resolve));
  }

  /** Copies the next rows, and returns how much that was. If none are left, it replaces the file. */
  async #advance(copy: Copy): Promise<{ rows: number; bytes: number } | undefined> {
    if (copy.failure) throw copy.failure;
    this.#checkRoom(0);
    const writes: Writes = new Map();
    let { next } = copy;
    let bytes = 0;
    for (const [key, value] of this.#lmdb.scan(next, "\xff")) {
      if (key < next) throw new DamageError("data.mdb has a damaged key");
      writes.set(key, value);
      next = `${key}\0`;
      bytes += key.length + value.length;
      if (writes.size >= stepRowsMax || bytes >= stepBytesMax) break;
    }
    if (writes.size === 0) {
      this.#replaceWith(copy);
      return undefined;
    }
    await toPromise((done) => copy.lmdb.commit(writes, done));
    copy.next = next;
    copy.rows += writes.size;
    return { rows: writes.size, bytes };
  }

  #replaceWith({ lmdb }: Copy): void {
    const old = this.#lmdb;
    // A damaged key can lead a scan past other rows.
    if (lmdb.usage.rows !== old.usage.rows) throw new DamageError("data.mdb has rows that a scan does not reach");
    rmSync(`${this.#newPath}-lock`, { force: true });
    // The last close of a removed file frees its blocks, which takes long. This descriptor does it on another thread.
    const descriptor = openSync(this.#path, "r");
    try {
      renameSync(this.#newPath, this.#path);
    } catch (error) {
      close(descriptor);
      throw error;
    }
    this.#replaced.set(old, () => old.close().finally(() => promisify(close)(descriptor)));
    this.#lmdb = lmdb;
    this.#copy = undefined;
    this.#isRenameSynced = false;
    this.#syncRename();
  }

  #syncRename(): void {
    syncPath(dirname(this.#path));
    this.#isRenameSynced = true;
  }

  async #discard({ lmdb }: Copy): Promise<void> {
    await this.#inOrder(() => lmdb.close());
    for (const file of this.#newFiles) await rm(file, { force: true });
  }

  /** Nothing is read from a replaced file again, so a failure to close it is of no consequence. */
  async #closeIfUnused(lmdb: LmdbDisk): Promise<void> {
    const closeFile = this.#replaced.get(lmdb);
    if (!closeFile || this.#snapshotCounts.get(lmdb)) return;
    this.#replaced.delete(lmdb);
    this.#snapshotCounts.delete(lmdb);
    await closeFile().catch(() => undefined);
  }

  #checkRoom(copyBytes: number): void {
    const { bsize, bavail } = statfsSync(dirname(this.#path));
    const [freeBytes, neededBytes] = [bavail * bsize, copyBytes + reserveBytes];
    if (freeBytes >= neededBytes) return;
    throw new UnavailableError(
      `its disk has ${formatBytes(freeBytes)} free, and a compaction needs ${formatBytes(neededBytes)}, as it writes a second copy of the data first; free some space, or enlarge the disk`,
    );
  }
}
