import { closeSync, constants, fdatasync, fdatasyncSync, fstatSync, openSync, readFileSync, writeSync } from "node:fs";
import { messageOf } from "../errors.js";

/** A sync that must also record a new length takes several times as long, so the file grows ahead of its use. */
const growthBytes = 256 * 1024;
/** A sync runs on the main thread only while it is this small, and the last ones have been this quick. */
const quickBytesMax = 256 * 1024;
const quickMsMax = 5;

/** What the journal needs of a file. */
export interface SyncedFile {
  read(): Buffer;
  /** Has copied `bytes` when it returns, and calls back later, once they are synced. */
  write(bytes: Uint8Array, position: number, done: (error?: Error) => void): void;
}

export class JournalFile implements SyncedFile {
  readonly #path: string;
  readonly #descriptor: number;
  #length: number;
  #recentMs = quickMsMax;

  constructor(path: string, isNew: boolean) {
    this.#path = path;
    this.#descriptor = openSync(path, constants.O_RDWR | (isNew ? constants.O_CREAT : 0), 0o600);
    this.#length = fstatSync(this.#descriptor).size;
    // What a killed process wrote is about to be read, and relied on.
    fdatasyncSync(this.#descriptor);
  }

  read(): Buffer {
    return readFileSync(this.#path);
  }

  write(bytes: Uint8Array, position: number, done: (error?: Error) => void): void {
    const startedAtMs = performance.now();
    const finish = (error?: unknown): void => {
      this.#recentMs += (performance.now() - startedAtMs - this.#recentMs) / 8;
      done(error ? new Error(messageOf(error)) : undefined);
    };
    try {
      this.#writeAll(bytes, position);
      if (position + bytes.length > this.#length) this.#grow(position + bytes.length);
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

  #grow(end: number): void {
    this.#writeAll(Buffer.alloc(growthBytes), end);
    this.#length = end + growthBytes;
  }

  #writeAll(bytes: Uint8Array, position: number): void {
    for (let done = 0; done < bytes.length;)
      done += writeSync(this.#descriptor, bytes, done, bytes.length - done, position + done);
  }
}
