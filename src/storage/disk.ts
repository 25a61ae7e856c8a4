import type { ByteString } from "../base/byte-string.js";
import type { TableReader, Writes } from "../base/table.js";

/** The rows as they stood at one commit. While it is open the data file cannot reuse pages, so release it soon. */
export interface DiskSnapshot extends TableReader {
  release(): void;
}

/** An ordered, transactional store. Reads show committed rows only, and return bytes that the caller may keep. */
export interface Disk extends TableReader {
  /** Applies all of `writes` or none, and calls back once they are synced. One commit runs at a time. */
  commit(writes: Writes, done: (error?: Error) => void): void;
  /**
   * As `scan`, but it also gives null for each removed row that it has to pass over, so that the caller can bound its
   * work. A disk whose removed rows cost nothing has no need of it.
   */
  scanWithRemovals?(start: ByteString, end: ByteString): Iterable<[key: ByteString, value: Uint8Array | null]>;
  /** Only the rows under `prefix` may be read from it. */
  snapshot(prefix: ByteString): DiskSnapshot;
}

/** Rule 24: the format of a data directory. Code that is older than it refuses the directory. */
export interface DiskFormat {
  /** Nothing of a higher format may be stored. */
  readonly format: number;
  /** Returns once the new format is synced, and throws if it cannot be. */
  raiseFormat(format: number): void;
}
