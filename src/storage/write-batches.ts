import type { ByteString } from "../base/byte-string.js";
import type { TableReader, Row } from "../base/table.js";
import { WriteBuffer } from "../base/write-buffer.js";

/** A batch of this size is closed at the end of the turn, so that a backlog does not become one huge commit. */
const batchBytesMax = 4 * 1024 * 1024;
const batchRowsMax = 16_384;

const noRows: TableReader = { get: () => undefined, scan: () => [] };

/** The writes of one commit. */
export interface Batch {
  rows: WriteBuffer;
  /** The rows of the shared log, which have their checksums. They are set when the batch is closed. */
  logRows: Row[];
  bytes: number;
}

function emptyBatch(): Batch {
  return { rows: new WriteBuffer(noRows), logRows: [], bytes: 0 };
}

/** The writes that are not synced yet, as the batches in which they will be committed. */
export class WriteBatches {
  /** The batches that take no more writes, oldest first. */
  readonly #closed: Batch[] = [];
  readonly #sealLog: () => Row[];
  #open = emptyBatch();
  #bytes = 0;

  constructor(sealLog: () => Row[]) {
    this.#sealLog = sealLog;
  }

  /** How many commits these writes will take. */
  get count(): number {
    return this.#closed.length + (this.#open.bytes > 0 ? 1 : 0);
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** The size of the batch that `oldest` returned last. */
  get oldestBytes(): number {
    return this.#closed[0]?.bytes ?? 0;
  }

  get isOpenBatchFull(): boolean {
    return this.#open.bytes >= batchBytesMax || this.#open.rows.writes.size >= batchRowsMax;
  }

  /** The last write to `key`: null if it was removed, and undefined if there is none. */
  get(key: ByteString): Uint8Array | null | undefined {
    let value = this.#open.rows.writes.get(key);
    for (let index = this.#closed.length - 1; value === undefined && index >= 0; index--)
      value = this.#closed[index]?.rows.writes.get(key);
    return value;
  }

  /** Merges the writes into `synced`, which is a scan of the same range. */
  scanOver(synced: Iterable<Row>, start: ByteString, end: ByteString, reverse: boolean): Iterable<Row> {
    let rows = synced;
    for (const batch of this.#closed) rows = batch.rows.scanOver(rows, start, end, reverse);
    return this.#open.rows.scanOver(rows, start, end, reverse);
  }

  put(key: ByteString, value: Uint8Array | null): void {
    this.#open.rows.put(key, value);
    this.addBytes(key.length + (value?.length ?? 0));
  }

  /** Counts a write to the open batch, such as an entry of its segment. */
  addBytes(bytes: number): void {
    this.#open.bytes += bytes;
    this.#bytes += bytes;
  }

  /** Later writes go into a new batch. Call it only between two turns, as the writes of one turn commit together. */
  closeBatch(): void {
    if (this.#open.bytes === 0) return;
    this.#open.logRows = this.#sealLog();
    this.#closed.push(this.#open);
    this.#open = emptyBatch();
  }

  /** The writes to commit next. They stay readable until `dropOldest`. Call it only between two turns. */
  oldest(): Batch | undefined {
    if (this.#closed.length === 0) this.closeBatch();
    return this.#closed[0];
  }

  dropOldest(): void {
    this.#bytes -= this.#closed.shift()?.bytes ?? 0;
  }
}
