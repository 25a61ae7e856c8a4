import { readFile, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { ClusterConfig } from "../model/cluster-config.js";
import { unreadableFileError } from "../cluster/file/text.js";
import { fileBytesMax, parseClusterFile } from "../cluster/file/load.js";
import { InvalidArgumentError } from "../base/errors.js";

/** How long a read is waited for, so that a file system that hangs cannot keep a node from reporting its status. */
const readMsMax = 400;

/** A node's cluster file as it is on disk now. The node goes on running with what it read at its start. */
export class ClusterFileOnDisk {
  /** The latest content that was valid. */
  config: ClusterConfig;
  /** Why the file is not valid now, if it is not. */
  problem: string | undefined;
  readonly #path: string | undefined;
  #bytes: Buffer | undefined;
  #reading: Promise<void> | undefined;

  constructor(running: ClusterConfig, path: string | undefined) {
    this.config = running;
    this.#path = path === undefined ? undefined : resolve(path);
  }

  /** Reads the file again, one read at a time. It resolves early if that takes long. */
  refresh(): Promise<void> {
    if (this.#path === undefined) return Promise.resolve();
    return (this.#reading ??= Promise.race([
      this.#read(this.#path).finally(() => (this.#reading = undefined)),
      sleep(readMsMax, undefined, { ref: false }),
    ]));
  }

  async #read(path: string): Promise<void> {
    let bytes: Buffer | undefined;
    try {
      const file = await stat(path);
      // A pipe or a device cannot be read a second time.
      if (!file.isFile() && !file.isDirectory()) return;
      if (file.size > fileBytesMax) throw new InvalidArgumentError(`${path}: the file is larger than 1 MiB`);
      bytes = await readFile(path);
      if (this.#bytes?.equals(bytes)) return;
      this.config = parseClusterFile(bytes, path);
      this.problem = undefined;
    } catch (error) {
      this.problem = (error instanceof InvalidArgumentError ? error : unreadableFileError(path, error)).message;
    }
    this.#bytes = bytes;
  }
}
