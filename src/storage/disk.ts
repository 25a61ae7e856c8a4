/** What `Store` needs of a disk. `JournaledDisk` implements it for real nodes, and the simulator has its own. */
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
   * Like `scan`, but also yields a null value for each removed row that it has to step over, so that the caller can
   * bound its work. A disk on which removed rows cost nothing need not implement it.
   */
  scanWithRemovals?(start: ByteString, end: ByteString): Iterable<[key: ByteString, value: Uint8Array | null]>;
  /** Whether the disk is about to reuse the room that this segment of the log takes, and would have to copy it first. */
  isSegmentDue?(key: ByteString): boolean;
  /** Opens a snapshot, from which only the rows under `prefix` may be read. */
  snapshot(prefix: ByteString): DiskSnapshot;
}

/** The format of a data directory. A release refuses a data directory whose format it does not know (rule 24). */
export interface DiskFormat {
  /** Nothing of a higher format may be stored. */
  readonly format: number;
  /** Returns once the new format is synced, and throws if it cannot be. */
  raiseFormat(format: number): void;
}
