/**
 * Backups through pipes and standard output. Writing one may have to go back to the start of a partition, so it is first
 * made whole in a temporary file. A backup that fails therefore sends nothing.
 */
import { closeSync, constants, fstatSync, fsyncSync, openSync, statSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import { InvalidArgumentError } from "../base/errors.js";
import { isSameFile } from "../base/file-target.js";
import { failedWith, guarded } from "./backup-file.js";
import type { Medium } from "./backup-format.js";

const chunkBytes = 1024 * 1024;
const [standardOutput, standardError] = [1, 2];

export class BackupStream {
  readonly #descriptor: number;
  readonly name: string;

  private constructor(descriptor: number, name: string) {
    this.#descriptor = descriptor;
    this.name = name;
  }

  /** Undefined if `path` is neither standard output, by whatever name, nor a pipe. A pipe gets `waitMs` to find a reader. */
  static async open(path: string, waitMs: number): Promise<BackupStream | undefined> {
    const stats = path === "-" ? undefined : guarded(`write ${path}`, () => statSync(path, { throwIfNoEntry: false }));
    if (path !== "-" && (!stats || stats.isCharacterDevice() || stats.isBlockDevice())) return undefined;
    if (path === "-" || isSameFile(stats, fstatSync(standardOutput))) {
      const output = fstatSync(standardOutput);
      if (isatty(standardOutput))
        throw new InvalidArgumentError("standard output is a terminal; name a file, or use a pipe");
      if (!output.isCharacterDevice() && isSameFile(output, fstatSync(standardError)))
        throw new InvalidArgumentError("standard error goes where standard output does, and would damage the backup");
      return new BackupStream(standardOutput, "standard output");
    }
    if (isSameFile(stats, fstatSync(standardError)))
      throw new InvalidArgumentError(`${path} is standard error, whose messages would damage the backup`);
    return stats?.isFIFO() ? new BackupStream(await openPipe(path, waitMs), path) : undefined;
  }

  get isStandardOutput(): boolean {
    return this.#descriptor === standardOutput;
  }

  /** It goes at the reader's pace, and fails if the reader leaves before the end. */
  async send(source: Pick<Medium, "read">, bytes: number): Promise<void> {
    const what = `send the backup to ${this.name}`;
    for (let offset = 0; offset < bytes; offset += chunkBytes) {
      for (let rest = source.read(offset, chunkBytes); rest.length > 0;) {
        const count = guarded(what, () => this.#writeSome(rest));
        if (count === 0) await sleep(1);
        rest = rest.subarray(count);
      }
    }
    guarded(what, () => {
      if (fstatSync(this.#descriptor).isFile()) fsyncSync(this.#descriptor);
    });
  }

  close(): void {
    if (!this.isStandardOutput) closeSync(this.#descriptor);
  }

  #writeSome(bytes: Uint8Array): number {
    try {
      return writeSync(this.#descriptor, bytes);
    } catch (error) {
      if (failedWith(error, "EAGAIN")) return 0;
      throw error;
    }
  }
}

/** An ordinary open would wait for a reader for ever. */
async function openPipe(path: string, waitMs: number): Promise<number> {
  for (const deadlineMs = performance.now() + waitMs; performance.now() < deadlineMs;) {
    const descriptor = guarded(`write ${path}`, () => {
      try {
        return openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
      } catch (error) {
        if (failedWith(error, "ENXIO")) return undefined;
        throw error;
      }
    });
    if (descriptor !== undefined) return descriptor;
    await sleep(20);
  }
  throw new InvalidArgumentError(`${path} is a pipe that nothing has begun to read within ${waitMs} ms`);
}
