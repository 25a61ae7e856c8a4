import { closeSync, existsSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { latestClusterVersion } from "../model/cluster-version.js";
import { InvalidArgumentError } from "../base/errors.js";
import type { DiskFormat } from "./disk.js";

/** Syncs a file, or the names in a directory. */
export function syncPath(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/**
 * A data directory's `FORMAT`. It is a file of its own, so that it can be read whatever a later format does with the rest.
 * A new directory has format 1, as its node may join a cluster of version 1.
 */
export class FormatFile implements DiskFormat {
  format = 1;
  readonly #directory: string;
  readonly #file: string;

  /** Throws unless this code can read the directory. */
  constructor(directory: string) {
    this.#directory = directory;
    this.#file = join(directory, "FORMAT");
    if (!existsSync(this.#file)) this.raiseFormat(1);
    const format = /^dpaxos ([1-9]\d*)\s*$/.exec(readFileSync(this.#file, "utf8"))?.[1];
    if (format === undefined)
      throw new InvalidArgumentError(`${this.#file} is not a dpaxos file; choose another data directory`);
    this.format = Number(format);
    if (this.format <= latestClusterVersion) return;
    throw new InvalidArgumentError(
      `data directory ${directory} has format ${format}, and this dpaxos reads formats up to ${latestClusterVersion}; upgrade dpaxos`,
    );
  }

  raiseFormat(format: number): void {
    writeFileSync(`${this.#file}.new`, `dpaxos ${format}\n`);
    syncPath(`${this.#file}.new`);
    renameSync(`${this.#file}.new`, this.#file);
    syncPath(this.#directory);
    this.format = format;
  }
}
