import { ftruncateSync, readSync, writeSync } from "node:fs";
import type { BackupMedium } from "./backup-format.js";
import { explainFailure } from "./errors.js";

const readAheadBytes = 16 * 1024;
const writeBehindBytes = 256 * 1024;

/** Random access to an open file. It buffers both ways, since a small partition's records are a few hundred bytes. */
export class FileMedium implements BackupMedium {
  readonly #descriptor: number;
  readonly #label: string;
  /** What was read last. It is never written to again, as decoded values are views on it. */
  #window: { offset: number; bytes: Buffer } | undefined;
  #unwritten: { offset: number; end: number; parts: Uint8Array[] } | undefined;

  constructor(descriptor: number, label: string) {
    this.#descriptor = descriptor;
    this.#label = label;
  }

  read(offset: number, length: number): Buffer {
    let window = this.#window;
    if (!window || offset < window.offset || offset + length > window.offset + window.bytes.length)
      window = this.#window = { offset, bytes: this.#readFile(offset, Math.max(length, readAheadBytes)) };
    return window.bytes.subarray(offset - window.offset, offset - window.offset + length);
  }

  /** The caller must not change `bytes` before the next `read` or `flush`. */
  write(offset: number, bytes: Uint8Array): void {
    this.#window = undefined;
    if (this.#unwritten?.end !== offset) this.flush();
    const unwritten = (this.#unwritten ??= { offset, end: offset, parts: [] });
    unwritten.parts.push(bytes);
    unwritten.end += bytes.length;
    if (unwritten.end - unwritten.offset >= writeBehindBytes) this.flush();
  }

  truncate(length: number): void {
    this.#window = undefined;
    this.flush();
    explainFailure(`write ${this.#label}`, () => ftruncateSync(this.#descriptor, length));
  }

  flush(): void {
    if (!this.#unwritten) return;
    const { offset, parts } = this.#unwritten;
    const bytes = Buffer.concat(parts);
    this.#unwritten = undefined;
    explainFailure(`write ${this.#label}`, () => {
      for (let done = 0; done < bytes.length;)
        done += writeSync(this.#descriptor, bytes, done, bytes.length - done, offset + done);
    });
  }

  #readFile(offset: number, length: number): Buffer {
    this.flush();
    return explainFailure(`read ${this.#label}`, () => {
      const bytes = Buffer.allocUnsafe(length);
      let filled = 0;
      for (let count = 1; filled < length && count > 0; filled += count)
        count = readSync(this.#descriptor, bytes, filled, length - filled, offset + filled);
      return bytes.subarray(0, filled);
    });
  }
}
