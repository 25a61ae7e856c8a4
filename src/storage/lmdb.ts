import { open, type RootDatabase, type Transaction } from "lmdb";
import { messageOf } from "../errors.js";
import type { ByteString } from "../kv/byte-string.js";
import type { Row, Writes } from "../kv/table.js";
import type { Disk, DiskSnapshot } from "./disk.js";

const keyBytesMax = 1978;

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

/** A commit runs on the main thread only while the last small one took less than this. */
const quickMsMax = 5;

function isSmall(writes: Writes): boolean {
  if (writes.size > 8) return false;
  let bytes = 0;
  for (const value of writes.values()) bytes += value?.length ?? 0;
  return bytes <= 4096;
}

export class LmdbDisk implements Disk {
  readonly #database: RootDatabase<Uint8Array, ByteString>;
  #isQuick = false;

  constructor(file: string) {
    // With `overlappingSync` a write would be readable, and its promise resolved, before it is synced.
    const options = { overlappingSync: false, eventTurnBatching: false, noSubdir: true, keyEncoder };
    this.#database = open({ ...options, path: file, encoding: "binary" });
  }

  get(key: ByteString): Uint8Array | undefined {
    // The fast read lends a buffer that the next read overwrites, and whose `length` alone tells the value's size.
    const lent = this.#database.getBinaryFast(key);
    return lent && Buffer.from(new Uint8Array(lent.buffer, lent.byteOffset, lent.length));
  }

  scan(start: ByteString, end: ByteString, reverse = false): Iterable<Row> {
    return this.#scan(start, end, reverse, undefined);
  }

  commit(writes: Writes, done: (error?: Error) => void): void {
    // LMDB would throw at such a key, and still commit the writes before it.
    for (const { length } of writes.keys()) {
      if (length > 0 && length <= keyBytesMax) continue;
      process.nextTick(done, new Error(`a row's key has ${length} bytes; LMDB takes 1 to ${keyBytesMax}`));
      return;
    }
    const startedAtMs = performance.now();
    const finish = (error?: Error): void => {
      if (isSmall(writes) || error) this.#isQuick = !error && performance.now() - startedAtMs < quickMsMax;
      done(error);
    };
    // The turn's messages leave first, so that the followers' syncs overlap this one.
    if (this.#isQuick && isSmall(writes)) setImmediate(() => finish(this.#commitHere(writes)));
    else this.#commitInBackground(writes, finish);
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

  /** Handing a small commit to another thread costs as much as making it. A disk that hangs here silences the node. */
  #commitHere(writes: Writes): Error | undefined {
    const database = this.#database;
    try {
      database.transactionSync(() => {
        for (const [key, value] of writes) {
          if (value) database.putSync(key, value);
          else database.removeSync(key);
        }
      });
      return undefined;
    } catch (error) {
      return new Error(messageOf(error));
    }
  }

  #commitInBackground(writes: Writes, done: (error?: Error) => void): void {
    const committed = this.#database.batch(() => {
      for (const [key, value] of writes) void (value ? this.#database.put(key, value) : this.#database.remove(key));
    });
    // The callback runs outside the promise, so that a broken invariant ends the process like any other throw.
    committed.then(
      () => process.nextTick(done),
      async (error: unknown) => process.nextTick(done, await causeOf(error)),
    );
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
