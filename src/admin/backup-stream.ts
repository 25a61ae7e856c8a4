/**
 * Sends a backup to a pipe or to standard output. The writer may have to go back to the start of a partition, so the
 * backup is first completed in a temporary file. A backup that fails therefore sends nothing.
 */
import { closeSync, constants, fstatSync, fsyncSync, openSync, statSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import { InvalidArgumentError } from "../base/errors.js";
import { isSameFile } from "../base/file-target.js";
import { hasErrorCode, explainFailure } from "./errors.js";
import type { BackupMedium } from "./backup-format.js";

const chunkBytes = 1024 * 1024;
const [standardOutput, standardError] = [1, 2];

export class BackupStream {
  readonly #descriptor: number;
  readonly name: string;

  private constructor(descriptor: number, name: string) {
    this.#descriptor = descriptor;
    this.name = name;
  }

  /**
   * Opens the stream, and waits up to `waitMs` for a pipe to get a reader. Returns undefined if `path` is neither a
   * pipe nor standard output under any name.
   */
  static async open(path: string, waitMs: number): Promise<BackupStream | undefined> {
    const stats =
      path === "-" ? undefined : explainFailure(`write ${path}`, () => statSync(path, { throwIfNoEntry: false }));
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

  /** Sends the backup as fast as the reader takes it. It fails if the reader closes the pipe before the end. */
  async send(source: Pick<BackupMedium, "read">, bytes: number): Promise<void> {
    const what = `send the backup to ${this.name}`;
    for (let offset = 0; offset < bytes; offset += chunkBytes) {
      for (let rest = source.read(offset, chunkBytes); rest.length > 0;) {
        const count = explainFailure(what, () => this.#writeSome(rest));
        if (count === 0) await sleep(1);
        rest = rest.subarray(count);
      }
    }
    explainFailure(what, () => {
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
      if (hasErrorCode(error, "EAGAIN")) return 0;
      throw error;
    }
  }
}

/** Opens a pipe without blocking, since a blocking open would wait for a reader for ever. */
async function openPipe(path: string, waitMs: number): Promise<number> {
  for (const deadlineMs = performance.now() + waitMs; performance.now() < deadlineMs;) {
    const descriptor = explainFailure(`write ${path}`, () => {
      try {
        return openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
      } catch (error) {
        if (hasErrorCode(error, "ENXIO")) return undefined;
        throw error;
      }
    });
    if (descriptor !== undefined) return descriptor;
    await sleep(20);
  }
  throw new InvalidArgumentError(`${path} is a pipe that nothing has begun to read within ${waitMs} ms`);
}
