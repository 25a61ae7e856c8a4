import { closeSync, existsSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { latestClusterVersion } from "../model/cluster-version.js";
import { InvalidArgumentError } from "../base/errors.js";
import type { DiskFormat } from "./disk.js";

/** Syncs a file, or the entries of a folder. */
export function syncPath(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/**
 * The `FORMAT` file of a data directory. It is a separate file, so that any release can read it, whatever a later
 * format does to the other files. A new data directory has format 1, since its node may join a cluster of version 1.
 */
export class FormatFile implements DiskFormat {
  format = 1;
  readonly #dir: string;
  readonly #file: string;

  /** Reads the file, or creates it. Throws if this release cannot read a data directory of that format. */
  constructor(dir: string) {
    this.#dir = dir;
    this.#file = join(dir, "FORMAT");
    if (!existsSync(this.#file)) this.raiseFormat(1);
    const format = /^dpaxos ([1-9]\d*)\s*$/.exec(readFileSync(this.#file, "utf8"))?.[1];
    if (format === undefined)
      throw new InvalidArgumentError(`${this.#file} is not a dpaxos file; choose another data directory`);
    this.format = Number(format);
    if (this.format <= latestClusterVersion) return;
    throw new InvalidArgumentError(
      `data directory ${dir} has format ${format}, and this dpaxos reads formats up to ${latestClusterVersion}; upgrade dpaxos`,
    );
  }

  raiseFormat(format: number): void {
    writeFileSync(`${this.#file}.new`, `dpaxos ${format}\n`);
    syncPath(`${this.#file}.new`);
    renameSync(`${this.#file}.new`, this.#file);
    syncPath(this.#dir);
    this.format = format;
  }
}
