import { lstat, readdir, statfs } from "node:fs/promises";
import { join } from "node:path";
import type { DiskUsage } from "../sdk/types.js";

const everyMs = 5000;
const statBlockBytes = 512;

/**
 * Counts blocks and not lengths, as a file may have holes. What cannot be read, such as the `lost+found` of a volume, is
 * not the node's, and a file that goes away meanwhile takes no room.
 */
async function bytesIn(directory: string): Promise<number> {
  let bytes = 0;
  for (const name of await readdir(directory).catch(() => [])) {
    const path = join(directory, name);
    const entry = await lstat(path).catch(() => undefined);
    if (entry?.isFile()) bytes += entry.blocks * statBlockBytes;
    else if (entry?.isDirectory()) bytes += await bytesIn(path);
  }
  return bytes;
}

async function measure(directory: string): Promise<DiskUsage> {
  const { bsize, bavail, blocks } = await statfs(directory);
  return { dataBytes: await bytesIn(directory), freeBytes: bavail * bsize, totalBytes: blocks * bsize };
}

/** Measures a data directory in the background, one call at a time, so a disk that hangs holds up no report of it. */
export class DiskWatch {
  /** Null while the directory is gone, or its file system does not answer. */
  usage: DiskUsage | null = null;
  readonly #directory: string;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  private constructor(directory: string) {
    this.#directory = directory;
  }

  static async start(directory: string): Promise<DiskWatch> {
    const watch = new DiskWatch(directory);
    await watch.#refresh();
    return watch;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  async #refresh(): Promise<void> {
    this.usage = await measure(this.#directory).catch(() => null);
    if (!this.#closed) this.#timer = setTimeout(() => void this.#refresh(), everyMs).unref();
  }
}
