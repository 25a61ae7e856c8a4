import {
  closeSync,
  constants,
  fdatasync,
  fdatasyncSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  writeSync,
} from "node:fs";
import { messageOf } from "../../base/errors.js";
import { blockBytes } from "./record.js";

/** A sync that must also record a new length takes several times as long, so the file grows ahead of its use. */
export const growthBytes = 256 * 1024;
/** A file that huge commits have made longer than this is cut back at a start. */
const keptBytesMax = 128 * 1024 * 1024;
/** One read or write of the system takes less than 2 GiB. */
const callBytesMax = 1024 * 1024 * 1024;
/** A sync runs on the main thread only while it is this small, and the last ones have been this quick. */
const quickBytesMax = 256 * 1024;
const quickMsMax = 5;

/** What the journal needs of a file. */
export interface SyncedFile {
  read(): Buffer;
  /** Gives the file a usual length. Call it before the first write, once none of its commits is needed. */
  prepare(): void;
  /**
   * Has copied `bytes` when it returns, and calls back later, once they are synced. Whatever a crash leaves of them, the
   * file goes on for a block beyond their end. So a file that does not has been truncated.
   */
  write(bytes: Uint8Array, position: number, done: (error?: Error) => void): void;
}

export class JournalFile implements SyncedFile {
  readonly #descriptor: number;
  /** The length that is known to be synced. */
  #length: number;
  #recentMs = quickMsMax;

  constructor(path: string, isNew: boolean) {
    this.#descriptor = openSync(path, constants.O_RDWR | (isNew ? constants.O_CREAT : 0), 0o600);
    this.#length = fstatSync(this.#descriptor).size;
    // What a killed process wrote is about to be read, and relied on.
    fdatasyncSync(this.#descriptor);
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
    const length = Math.min(Math.max(this.#length, 2 * growthBytes), keptBytesMax);
    if (length === this.#length) return;
    if (length < this.#length) ftruncateSync(this.#descriptor, length);
    else this.#writeAll(Buffer.alloc(length - this.#length), this.#length);
    fdatasyncSync(this.#descriptor);
    this.#length = length;
  }

  write(bytes: Uint8Array, position: number, done: (error?: Error) => void): void {
    const end = position + bytes.length;
    if (end + blockBytes > this.#length) {
      const copy = Buffer.from(bytes);
      // Room for a few more records of this size saves them the extra sync.
      const length = end + growthBytes + Math.min(4 * bytes.length, 64 * growthBytes);
      this.#extend(length, (error) => (error ? done(error) : this.write(copy, position, done)));
      return;
    }
    const startedAtMs = performance.now();
    const length = this.#length + (end + growthBytes / 2 > this.#length ? growthBytes : 0);
    const finish = (error?: unknown): void => {
      this.#recentMs += (performance.now() - startedAtMs - this.#recentMs) / 8;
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
    // The turn's messages leave first, so that the followers' syncs overlap this one.
    if (this.#recentMs < quickMsMax && bytes.length <= quickBytesMax) setImmediate(() => finish(this.#syncHere()));
    else fdatasync(this.#descriptor, finish);
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  /** Handing a quick sync to another thread costs as much as making it. A disk that hangs here silences the node. */
  #syncHere(): unknown {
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
