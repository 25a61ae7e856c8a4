/** What `Store` needs of a disk. `JournaledDisk` implements it for real nodes, and the simulator has its own. */
import type { ByteString } from "../base/byte-string.js";
import type { TableReader, Writes } from "../base/table.js";

/** The rows as they stood at one commit. While it is open the data file cannot reuse pages, so release it soon. */
export interface DiskSnapshot extends TableReader {
  release(): void;
}

/** An ordered, transactional store. Reads show committed rows only, and return bytes that the caller may keep. */
export interface RowStore extends TableReader {
  /** Applies all of `writes` or none, and calls back once they are synced. One commit runs at a time. */
  commit(writes: Writes, done: (error?: Error) => void): void;
  /** Opens a snapshot, from which only the rows under `prefix` may be read. */
  snapshot(prefix: ByteString): DiskSnapshot;
}

export interface CompactionPacer {
  /** Waits after a step that has copied so much. `share` is how much of the whole is done. It rejects to end the compaction. */
  pause(rows: number, bytes: number, share: number): Promise<void>;
}

/** The size of a data directory's files. */
export interface CompactionResult {
  bytesBefore: number;
  bytesAfter: number;
}

/** The file that the journal is merged into. */
export interface Database extends RowStore {
  readonly fileBytes: number;
  /** Throws, with a message for the operator, if the file system has no room for a second copy of the rows. */
  checkRoomForRewrite(): void;
  /** Replaces the file by one that holds nothing but its rows. Reads and commits go on meanwhile. */
  rewrite(pacer: CompactionPacer): Promise<void>;
}

export interface Disk extends RowStore {
  /**
   * Like `scan`, but also yields a null value for each removed row that it has to step over, so that the caller can
   * bound its work. A disk on which removed rows cost nothing need not implement it.
   */
  scanWithRemovals?(start: ByteString, end: ByteString): Iterable<[key: ByteString, value: Uint8Array | null]>;
  /** Says that the commits so far have removed `rows` rows from a range, and left none. Scans need not step over them. */
  noteEmptied?(start: ByteString, end: ByteString, rows: number): void;
  /** Whether the disk is about to reuse the room that this segment of the log takes, and would have to copy it first. */
  isSegmentDue?(key: ByteString): boolean;
  /** Frees unused space, and wipes out whatever was removed before the call. Commits go on. One compaction runs at a time. */
  compact(pacer: CompactionPacer, done: (result: CompactionResult | Error) => void): void;
}

/** The format of a data directory. A release refuses a data directory whose format it does not know (rule 24). */
export interface DiskFormat {
  /** Nothing of a higher format may be stored. */
  readonly format: number;
  /** Returns once the new format is synced, and throws if it cannot be. */
  raiseFormat(format: number): void;
}

/** Turns a write that calls back into a promise. */
export function toPromise(start: (done: (error?: Error) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => start((error) => (error ? reject(error) : resolve())));
}
