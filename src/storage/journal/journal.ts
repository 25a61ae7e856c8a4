import type { Writes } from "../../base/table.js";
import type { DiskFormat } from "../disk.js";
import type { SyncedFile } from "./file.js";
import { packRecord } from "./record.js";

type Done = (error?: Error) => void;

/**
 * Appends numbered commits to one of two files, which are used in turn.
 *
 * Each use of a file begins with an empty commit, whose number follows that of the last commit in the other file. The
 * commits thus form one chain, and recovery can detect a missing file or commit as a gap in it.
 */
export class Journal {
  readonly #formatFile: DiskFormat;
  #files: readonly [active: SyncedFile, other: SyncedFile];
  /** The commit number of the last write that was attempted, whether or not it succeeded. */
  #lastAttempted: number;
  #synced: number;
  #offset = 0;
  #isClearing = false;
  /** The write in progress, and at most one that waits for it. */
  readonly #queue: { writes: Writes | undefined; done: Done }[] = [];

  /** The first commit gets number `after + 1`, and is written at the start of `files[0]`. */
  constructor(files: readonly [SyncedFile, SyncedFile], formatFile: DiskFormat, after: number) {
    this.#files = files;
    this.#formatFile = formatFile;
    this.#lastAttempted = this.#synced = after;
  }

  /** The number of the last commit that is synced. */
  get synced(): number {
    return this.#synced;
  }

  /** How much of the active file is in use. */
  get bytes(): number {
    return this.#offset;
  }

  get files(): readonly [active: SyncedFile, other: SyncedFile] {
    return this.#files;
  }

  get isWriting(): boolean {
    return this.#queue.length > 0;
  }

  /**
   * Whether `switchFiles` may be called. After a failed write it may not: that number would leave a gap in the chain.
   */
  get canSwitch(): boolean {
    return !this.isWriting && !this.#isClearing && this.#lastAttempted === this.#synced;
  }

  /** Continues at the start of the other file. All the commits of that file must have been merged. */
  switchFiles(): void {
    this.#files = [this.#files[1], this.#files[0]];
    this.#offset = 0;
  }

  /** Wipes out the other file, all of whose commits must have been merged. */
  clearOther(done: Done): void {
    this.#isClearing = true;
    this.#files[1].clear((error) => {
      this.#isClearing = false;
      done(error);
    });
  }

  append(writes: Writes, done: Done): void {
    if (this.#queue.push({ writes, done }) === 1) this.#writeNext();
  }

  /** Calls back once the active file has its first, empty commit. */
  begin(done: Done): void {
    if (this.#queue.push({ writes: undefined, done }) === 1) this.#writeNext();
  }

  #writeNext(): void {
    const [next] = this.#queue;
    if (!next) return;
    const finish: Done = (error) => {
      this.#queue.shift();
      const hasMore = this.isWriting;
      next.done(error);
      if (hasMore) this.#writeNext();
    };
    // Every attempt at the empty commit has the same bytes, so it keeps its number. Any other attempt gets a new
    // number, so that the remains of a failed write cannot be mistaken for a part of the next one.
    if (this.#offset === 0)
      this.#write(this.#synced + 1, new Map(), (error) => (error ? finish(error) : this.#writeNext()));
    else if (next.writes) this.#write(this.#lastAttempted + 1, next.writes, finish);
    else finish();
  }

  #write(number: number, writes: Writes, done: Done): void {
    const record = packRecord(number, writes, this.#formatFile.format >= 2 ? this.#synced : undefined);
    this.#lastAttempted = number;
    this.#files[0].write(record, this.#offset, (error) => {
      if (!error) {
        this.#offset += record.length;
        this.#synced = number;
      }
      done(error);
    });
  }
}
