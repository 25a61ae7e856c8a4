import type { ByteString } from "../../base/byte-string.js";
import type { TableReader, Row } from "../../base/table.js";
import type { Log } from "../log.js";
import type { PaxosHost, SnapshotScan, StorageSnapshot } from "../ports.js";

export const chunkRowsMax = 8192;

export interface Chunk {
  /** The last key of the chunk before, or the empty string. */
  cursor: ByteString;
  rows: Row[];
  more: boolean;
}

/** Reads and checks the state at one slot, a chunk at a time, while the partition goes on applying later slots. */
export class SnapshotReader<Scan extends SnapshotScan = SnapshotScan> {
  /** Set once the reader is open. */
  scan: Scan | undefined;
  readonly #host: PaxosHost;
  readonly #beginScan: (rows: TableReader) => Scan;
  #snapshot: StorageSnapshot | undefined;
  #cursor = "";
  #isClosed = false;

  constructor(host: PaxosHost, beginScan: (rows: TableReader) => Scan) {
    this.#host = host;
    this.#beginScan = beginScan;
  }

  /** Writes a checkpoint, and calls `done` once that is synced. Opening fails if the node has too many snapshots open. */
  open(log: Log, done: (isOpen: boolean) => void): void {
    const { generation } = log;
    log.checkpoint();
    this.#host.storage.afterSync(() => {
      if (this.#isClosed) return;
      if (log.generation === generation && log.machine) this.#snapshot = log.openSnapshot();
      this.scan = this.#snapshot && this.#beginScan(this.#snapshot);
      done(this.scan !== undefined);
    });
  }

  /** Reads the next chunk. If rows are missing or have changed, it throws `DamageError` in place of the last one. */
  next(bytesMax = this.#host.tuning.chunkBytes, rowsMax = chunkRowsMax): Chunk | undefined {
    const { scan } = this;
    if (!this.#snapshot || !scan) return undefined;
    const chunk: Chunk = { cursor: this.#cursor, rows: [], more: false };
    let bytes = 0;
    for (const group of scan.groupsAfter(this.#cursor)) {
      chunk.more = bytes > 0 && (bytes >= bytesMax || chunk.rows.length >= rowsMax);
      if (chunk.more) break;
      scan.check(group);
      for (const row of group) {
        chunk.rows.push(row);
        bytes += row[0].length + row[1].length + 8;
        this.#cursor = row[0];
      }
    }
    if (chunk.more) return chunk;
    this.close();
    scan.finish();
    return chunk;
  }

  close(): void {
    this.#isClosed = true;
    this.#snapshot?.release();
    this.#snapshot = undefined;
  }
}
