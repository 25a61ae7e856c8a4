import {
  closeSync,
  constants,
  fdatasync,
  fdatasyncSync,
  fstatSync,
  ftruncate,
  ftruncateSync,
  openSync,
  readSync,
  writeSync,
} from "node:fs";
import { messageOf } from "../../base/errors.js";
import { blockBytes } from "./record.js";

/**
 * The file grows by this much ahead of its use, because a sync that also records a new length is several times slower.
 */
export const growthBytes = 256 * 1024;
const keptBytesMin = 2 * growthBytes;
/** A file that large commits have made longer than this is truncated to this length when the node starts. */
const keptBytesMax = 128 * 1024 * 1024;
/** The most bytes in one read or write system call, which must stay below 2 GiB. */
const callBytesMax = 1024 * 1024 * 1024;
/** A sync runs on the main thread only if the write is this small and recent syncs have been this fast. */
const inlineSyncBytesMax = 256 * 1024;
const inlineSyncMsMax = 5;

/** What the journal needs of a file. */
export interface SyncedFile {
  readonly length: number;
  read(): Buffer;
  /**
   * Grows or truncates the file to a normal length. Call it before the first write, once its commits are all merged.
   */
  prepare(): void;
  /** Leaves only zeros in the file, at its least length. Its commits must all be merged, and no write may be running. */
  clear(done: (error?: Error) => void): void;
  /**
   * Writes `bytes`, and calls back once they are synced, never before it returns. The caller may reuse `bytes` at once.
   *
   * Even after a crash, the file is at least one block longer than the end of the write. Recovery relies on this to
   * detect a truncated file.
   */
  write(bytes: Uint8Array, position: number, done: (error?: Error) => void): void;
}

/** One of the journal's two files on a real file system. */
export class JournalFile implements SyncedFile {
  readonly #descriptor: number;
  /** The length that is known to be synced. */
  #length: number;
  #meanSyncMs = inlineSyncMsMax;

  constructor(path: string, isNew: boolean) {
    this.#descriptor = openSync(path, constants.O_RDWR | (isNew ? constants.O_CREAT : 0), 0o600);
    this.#length = fstatSync(this.#descriptor).size;
    // A killed process may have left writes unsynced. Recovery is about to rely on them, so sync them first.
    fdatasyncSync(this.#descriptor);
  }

  get length(): number {
    return this.#length;
  }

  read(): Buffer {
    const content = Buffer.allocUnsafeSlow(this.#length);
    for (let done = 0; done < content.length;) {
      const count = readSync(this.#descriptor, content, done, Math.min(content.length - done, callBytesMax), done);
      if (count === 0) return content.subarray(0, done);
      done += count;
    }
    return content;
  }

  prepare(): void {
    const length = Math.min(Math.max(this.#length, keptBytesMin), keptBytesMax);
    if (length === this.#length) return;
    if (length < this.#length) ftruncateSync(this.#descriptor, length);
    else this.#writeAll(Buffer.alloc(length - this.#length), this.#length);
    fdatasyncSync(this.#descriptor);
    this.#length = length;
  }

  clear(done: (error?: Error) => void): void {
    this.#length = Math.min(this.#length, keptBytesMin);
    // Recovery takes an empty file for one that was cut short, so the first part is overwritten and not removed.
    ftruncate(this.#descriptor, this.#length, (failure) => {
      try {
        if (failure) throw failure;
        this.#writeAll(Buffer.alloc(this.#length), 0);
      } catch (error) {
        done(new Error(messageOf(error)));
        return;
      }
      fdatasync(this.#descriptor, (error) => done(error ?? undefined));
    });
  }

  write(bytes: Uint8Array, position: number, done: (error?: Error) => void): void {
    const end = position + bytes.length;
    if (end + blockBytes > this.#length) {
      const copy = Buffer.from(bytes);
      // Leave room for a few more records of this size, so that they need no extra sync to extend the file.
      const length = end + growthBytes + Math.min(4 * bytes.length, 64 * growthBytes);
      this.#extend(length, (error) => (error ? done(error) : this.write(copy, position, done)));
      return;
    }
    const startedAtMs = performance.now();
    const length = this.#length + (end + growthBytes / 2 > this.#length ? growthBytes : 0);
    const finish = (error?: unknown): void => {
      this.#meanSyncMs += (performance.now() - startedAtMs - this.#meanSyncMs) / 8;
      if (!error) this.#length = length;
      done(error ? new Error(messageOf(error)) : undefined);
    };
    try {
      this.#writeAll(bytes, position);
      if (length > this.#length) this.#writeAll(Buffer.alloc(growthBytes), this.#length);
    } catch (error) {
      setImmediate(finish, error);
      return;
    }
    // A microtask costs no pass of the event loop. The turn's messages have left before its commit (`node/turn.ts`).
    if (this.#meanSyncMs < inlineSyncMsMax && bytes.length <= inlineSyncBytesMax)
      queueMicrotask(() => finish(this.#syncInline()));
    else fdatasync(this.#descriptor, finish);
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  /**
   * Syncs on the main thread, and returns the error if there is one. Handing a fast sync to another thread costs as
   * much as the sync itself. The price is that the whole node stops responding if the disk hangs here.
   */
  #syncInline(): unknown {
    try {
      fdatasyncSync(this.#descriptor);
      return undefined;
    } catch (error) {
      return error;
    }
  }

  #extend(length: number, done: (error?: Error) => void): void {
    try {
      ftruncateSync(this.#descriptor, length);
    } catch (error) {
      setImmediate(done, new Error(messageOf(error)));
      return;
    }
    fdatasync(this.#descriptor, (error) => {
      if (!error) this.#length = length;
      done(error ?? undefined);
    });
  }

  #writeAll(bytes: Uint8Array, position: number): void {
    for (let done = 0; done < bytes.length;)
      done += writeSync(this.#descriptor, bytes, done, Math.min(bytes.length - done, callBytesMax), position + done);
  }
}
