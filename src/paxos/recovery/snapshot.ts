import type { ByteString } from "../../base/byte-string.js";
import { readHead, type Head } from "../../kv/head.js";
import { rowGroupsAfter, StateCheck } from "../../kv/state-rows.js";
import type { Reader, Row } from "../../base/table.js";
import type { PaxosHost } from "../ports.js";
import type { Log } from "../log.js";

export const chunkRowsMax = 8192;

export interface Chunk {
  /** The last key of the chunk before, or the empty string. */
  cursor: ByteString;
  rows: Row[];
  more: boolean;
}

/** Reads the state at one slot, a chunk at a time, while the partition goes on. It checks what it reads. */
export class SnapshotReader {
  /** Known once the reader is open. */
  head: Head | undefined;
  readonly #context: PaxosHost;
  readonly #check = new StateCheck();
  #snapshot: (Reader & { release(): void }) | undefined;
  #cursor = "";
  #closed = false;

  constructor(context: PaxosHost) {
    this.#context = context;
  }

  /** Calls `ready` once the state is on disk and open, which may fail if the node has many snapshots open. */
  open(log: Log, ready: (opened: boolean) => void): void {
    const { generation } = log;
    log.checkpoint();
    this.#context.storage.afterSync(() => {
      if (this.#closed) return;
      if (log.generation === generation && log.machine) this.#snapshot = log.openSnapshot();
      this.head = this.#snapshot && readHead(this.#snapshot, this.#context.birth);
      ready(this.head !== undefined);
    });
  }

  /** Throws `DamageError` before the last chunk if rows are missing or have changed. */
  next(bytesMax = this.#context.tuning.chunkBytes, rowsMax = chunkRowsMax): Chunk | undefined {
    if (!this.#snapshot || !this.head) return undefined;
    const chunk: Chunk = { cursor: this.#cursor, rows: [], more: false };
    let bytes = 0;
    for (const group of rowGroupsAfter(this.#snapshot, this.#cursor)) {
      chunk.more = bytes > 0 && (bytes >= bytesMax || chunk.rows.length >= rowsMax);
      if (chunk.more) break;
      this.#check.add(group);
      for (const row of group) {
        chunk.rows.push(row);
        bytes += row[0].length + row[1].length + 8;
        this.#cursor = row[0];
      }
    }
    if (chunk.more) return chunk;
    this.close();
    this.#check.finish(this.head);
    return chunk;
  }

  close(): void {
    this.#closed = true;
    this.#snapshot?.release();
    this.#snapshot = undefined;
  }
}
