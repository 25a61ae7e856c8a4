import { open, type RootDatabase, type Transaction } from "lmdb";
import { z } from "zod";
import { messageOf } from "../base/errors.js";
import type { ByteString } from "../base/byte-string.js";
import type { Row, Writes } from "../base/table.js";
import type { DiskSnapshot, RowStore } from "./disk.js";

const keyBytesMax = 1978;

const statsSchema = z.object({
  entryCount: z.number(),
  pageSize: z.number(),
  treeBranchPageCount: z.number(),
  treeLeafPageCount: z.number(),
  overflowPages: z.number(),
});

/** Stores a byte string as its bytes, so that LMDB orders keys as JavaScript does. */
const keyEncoder = {
  writeKey(key: ByteString | Uint8Array, target: Uint8Array, start: number): number {
    if (typeof key !== "string") target.set(key, start);
    else for (let index = 0; index < key.length; index++) target[start + index] = key.charCodeAt(index);
    return start + key.length;
  },
  readKey: (source: Buffer, start: number, end: number): ByteString => source.toString("latin1", start, end),
};

/** A failed commit rejects with a wrapper, whose `commitError` is a second promise that rejects with the cause. */
async function causeOf(error: unknown): Promise<Error> {
  try {
    if (error instanceof Error && "commitError" in error) await error.commitError;
    return new Error(messageOf(error));
  } catch (cause) {
    return new Error(messageOf(cause));
  }
}

/** Returns an error if a key is empty or too long. LMDB would throw at that key, yet commit the writes before it. */
export function keyLengthError(writes: Writes): Error | undefined {
  for (const { length } of writes.keys()) {
    if (length === 0 || length > keyBytesMax)
      return new Error(`a row's key has ${length} bytes; LMDB takes 1 to ${keyBytesMax}`);
  }
  return undefined;
}

/** The rows of one LMDB file. A node uses it through `DataFile`. */
export class LmdbDisk implements RowStore {
  readonly #database: RootDatabase<Uint8Array, ByteString>;

  constructor(file: string) {
    // With `overlappingSync` a write would be readable, and its promise resolved, before it is synced.
    const options = { overlappingSync: false, eventTurnBatching: false, noSubdir: true, keyEncoder };
    this.#database = open({ ...options, path: file, encoding: "binary" });
  }

  /** How many rows there are, and the size of the pages that hold them. */
  get usage(): { rows: number; bytes: number } {
    const stats = statsSchema.parse(this.#database.getStats());
    const pages = stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages;
    return { rows: stats.entryCount, bytes: pages * stats.pageSize };
  }

  get(key: ByteString): Uint8Array | undefined {
    // `getBinaryFast` returns a buffer that the next read overwrites, so copy it. As lmdb's manual says, `length` is
    // the value's size, and `byteLength` is not. `getBinary` makes the same copy outside Node's pool, at three times
    // the cost.
    const borrowed = this.#database.getBinaryFast(key);
    if (!borrowed) return undefined;
    const row = Buffer.allocUnsafe(borrowed.length);
    row.set(borrowed.subarray(0, borrowed.length));
    return row;
  }

  scan(start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    return this.#scan(start, end, reverse, undefined);
  }

  commit(writes: Writes, done: (error?: Error) => void): void {
    const error = keyLengthError(writes);
    if (error) {
      process.nextTick(done, error);
      return;
    }
    const committed = this.#database.batch(() => {
      for (const [key, value] of writes) void (value ? this.#database.put(key, value) : this.#database.remove(key));
    });
    // The callback runs outside the promise, so that a broken invariant ends the process like any other throw.
    committed.then(
      () => process.nextTick(done),
      async (error: unknown) => process.nextTick(done, await causeOf(error)),
    );
  }

  snapshot(): DiskSnapshot {
    const transaction = this.#database.useReadTransaction();
    return {
      get: (key) => this.#database.get(key, { transaction }),
      scan: (start, end, reverse = false) => this.#scan(start, end, reverse, transaction),
      release: () => transaction.done(),
    };
  }

  close(): Promise<void> {
    return this.#database.close();
  }

  *#scan(start: ByteString, end: ByteString, reverse: boolean, transaction: Transaction | undefined): Iterable<Row> {
    // LMDB would take an empty `end` for no end at all.
    if (start >= end) return;
    const range = reverse
      ? { start: end, end: start, reverse, exclusiveStart: true, inclusiveEnd: true }
      : { start, end };
    for (const { key, value } of this.#database.getRange({ ...range, transaction })) yield [key, value];
  }
}
