import { asBuffer, type ByteString } from "../base/byte-string.js";
import { SortedKeys } from "../base/sorted-keys.js";
import type { Row, Table, TableReader, Writes } from "../base/table.js";
import { mergeWrites } from "../base/write-buffer.js";
import { entryPrefix } from "./entry-rows.js";
import type { RowCache } from "./row-cache.js";

/**
 * A row that waits for the next checkpoint; `null` removes one. A small row is held as a byte string. A small `Buffer`
 * is a view on Node's pool, and would keep several kilobytes of that alive.
 */
type UnsavedRow = ByteString | Uint8Array | null;
const pooledBytesMax = 4096;

function bytesOf(row: UnsavedRow): Uint8Array | null {
  return typeof row === "string" ? Buffer.from(row, "latin1") : row;
}

/** The rows of one state machine: those written since the last checkpoint, over the stored ones. */
export class StateTable implements Table {
  readonly #stored: TableReader;
  /** Holds the stored rows of keys that are in use. Only this table's checkpoints change those, so it is never stale. */
  readonly #cache: RowCache | undefined;
  readonly #owner: number;
  #unsaved: Map<ByteString, UnsavedRow> | undefined;
  #sorted: SortedKeys | undefined;

  constructor(stored: TableReader, cache: RowCache | undefined) {
    this.#stored = stored;
    this.#cache = cache;
    this.#owner = cache?.newOwner() ?? 0;
  }

  get unsavedRows(): number {
    return this.#unsaved?.size ?? 0;
  }

  get(key: ByteString): Uint8Array | undefined {
    const unsaved = this.#unsaved?.get(key);
    if (unsaved !== undefined) return bytesOf(unsaved) ?? undefined;
    const cache = this.#cacheFor(key);
    const cached = cache?.get(this.#owner, key);
    if (cached !== undefined) return cached ?? undefined;
    const row = this.#stored.get(key);
    cache?.set(this.#owner, key, row ?? null);
    return row;
  }

  scan(start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    const rows = this.#stored.scan(start, end, reverse);
    const unsaved = this.#unsaved;
    if (!unsaved) return rows;
    const keys = (this.#sorted ??= new SortedKeys(unsaved)).between(start, end, reverse);
    return mergeWrites(rows, keys, { get: (key) => bytesOf(unsaved.get(key) ?? null) }, reverse);
  }

  put(key: ByteString, row: Uint8Array): void {
    const isPooled = row.length > 0 && row.length < pooledBytesMax;
    (this.#unsaved ??= new Map()).set(key, isPooled ? asBuffer(row).toString("latin1") : row);
  }

  remove(key: ByteString): void {
    (this.#unsaved ??= new Map()).set(key, null);
  }

  /** Returns the unsaved rows, which the caller must store before it reads from this table again. */
  take(): Writes {
    const writes: Writes = new Map();
    this.#unsaved?.forEach((unsaved, key) => {
      const row = bytesOf(unsaved);
      writes.set(key, row);
      this.#cacheFor(key)?.set(this.#owner, key, row);
    });
    this.#unsaved = this.#sorted = undefined;
    return writes;
  }

  #cacheFor(key: ByteString): RowCache | undefined {
    return key.startsWith(entryPrefix) ? this.#cache : undefined;
  }
}
