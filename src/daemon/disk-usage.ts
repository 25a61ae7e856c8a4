import { lstat, readdir, statfs } from "node:fs/promises";
import { join } from "node:path";
import type { DiskUsage } from "../sdk/types.js";

const intervalMs = 5000;
const statBlockBytes = 512;

/**
 * The disk space that a directory's files take. It counts blocks rather than lengths, as a file may have holes. It
 * skips what it cannot read, such as a volume's `lost+found`, and files that are removed meanwhile.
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

/**
 * Measures a data directory in the background, one measurement at a time, so that a disk that hangs delays no report.
 */
export class DiskUsageMonitor {
  /** Null while the directory is gone, or its file system does not answer. */
  usage: DiskUsage | null = null;
  readonly #directory: string;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  private constructor(directory: string) {
    this.#directory = directory;
  }

  static async start(directory: string): Promise<DiskUsageMonitor> {
    const monitor = new DiskUsageMonitor(directory);
    await monitor.#refresh();
    return monitor;
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  async #refresh(): Promise<void> {
    this.usage = await measure(this.#directory).catch(() => null);
    if (!this.#closed) this.#timer = setTimeout(() => void this.#refresh(), intervalMs).unref();
  }
}
