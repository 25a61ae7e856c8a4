import type { Writes } from "../../base/table.js";
import type { DiskFormat } from "../disk.js";
import type { SyncedFile } from "./file.js";
import { packRecord } from "./record.js";

type Done = (error?: Error) => void;

/**
 * Appends numbered commits to one of two files. Each use of a file begins with an empty commit, whose number follows
 * that of the last commit in the other. So the commits form one chain, in which a missing file or commit shows.
 */
export class Journal {
  readonly #formatFile: DiskFormat;
  #files: readonly [active: SyncedFile, other: SyncedFile];
  /** The number of the last attempt to write. */
  #attempted: number;
  #synced: number;
  #position = 0;
  /** The write that runs, and the one that may wait for it. */
  readonly #queue: { writes: Writes | undefined; done: Done }[] = [];

  /** The first commit follows number `after`, and goes to the start of the first file. */
  constructor(files: readonly [SyncedFile, SyncedFile], formatFile: DiskFormat, after: number) {
    this.#files = files;
    this.#formatFile = formatFile;
    this.#attempted = this.#synced = after;
  }

  /** The number of the last commit that is synced. */
  get synced(): number {
    return this.#synced;
  }

  /** How much of the active file is in use. */
  get bytes(): number {
    return this.#position;
  }

  get isWriting(): boolean {
    return this.#queue.length > 0;
  }

  /** Not after a failed attempt, whose number would leave a gap in the chain between the files. */
  get canSwitch(): boolean {
    return !this.isWriting && this.#attempted === this.#synced;
  }

  /** Goes on at the start of the other file, whose commits must all be merged. */
  switchFiles(): void {
    this.#files = [this.#files[1], this.#files[0]];
    this.#position = 0;
  }

  append(writes: Writes, done: Done): void {
    if (this.#queue.push({ writes, done }) === 1) this.#advance();
  }

  /** Calls back once the active file has its first, empty commit. */
  begin(done: Done): void {
    if (this.#queue.push({ writes: undefined, done }) === 1) this.#advance();
  }

  #advance(): void {
    const [next] = this.#queue;
    if (!next) return;
    const finish: Done = (error) => {
      this.#queue.shift();
      const hasMore = this.isWriting;
      next.done(error);
      if (hasMore) this.#advance();
    };
    // All attempts at the empty commit are alike. Any other has a number of its own, so that what is left of a failed
    // one cannot pass for a part of the next.
    if (this.#position === 0)
      this.#write(this.#synced + 1, new Map(), (error) => (error ? finish(error) : this.#advance()));
    else if (next.writes) this.#write(this.#attempted + 1, next.writes, finish);
    else finish();
  }

  #write(number: number, writes: Writes, done: Done): void {
    const record = packRecord(number, writes, this.#formatFile.format >= 2 ? this.#synced : undefined);
    this.#attempted = number;
    this.#files[0].write(record, this.#position, (error) => {
      if (!error) {
        this.#position += record.length;
        this.#synced = number;
      }
      done(error);
    });
  }
}
