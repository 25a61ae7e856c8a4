import { asBuffer, numberAtEnd, numberKey, type ByteString } from "../../base/byte-string.js";
import { DamageError } from "../../base/encoding.js";
import type { Entries, FoundEntry } from "../entries.js";
import type { KeyChange } from "./actions.js";
import { droppedPrefix, headerPrefix, metaStart, rowPrefix } from "./entry-keys.js";
import { rowsEnd, type StoredKey, type StoredRows } from "./key-source.js";
import { collectionTypes, type CollectionRow } from "./keyspace.js";
import type { CollectionTotals } from "./operation.js";

/** The part of the state's head that Redis's keys use. */
export interface RedisHead {
  revision: number;
  timeMs: number;
  keys: number;
  bytes: number;
  correctionMs?: number | undefined;
  collections?: CollectionTotals | undefined;
}

/** How many rows, and about how many bytes, one step removes from dropped collections. */
const [sweptRowsMax, sweptBytesMax] = [128, 256 * 1024];
/** It removes this many more for each collection, or else small ones would cost more in markers than in rows. */
const sweptRowsEach = 4;
const noBytes = new Uint8Array(0);

function textOf(value: Uint8Array): ByteString {
  return asBuffer(value).toString("latin1");
}

function idIn(header: ByteString): number {
  return numberAtEnd(header.slice(0, metaStart));
}

export function collectionIn(entry: FoundEntry, expiresAtMs: number): StoredKey {
  const header = textOf(entry.readValue());
  const type = collectionTypes[header.charCodeAt(0)];
  if (!type) throw new DamageError("a collection's header has no type");
  return { type, id: idIn(header), revision: entry.revision, expiresAtMs, readValue: () => header.slice(metaStart) };
}

/** Counts an entry that a restore has written. */
export function noteRestored(head: RedisHead, key: ByteString, value: Uint8Array): void {
  const isHeader = key.startsWith(headerPrefix);
  if (!isHeader && !key.startsWith(rowPrefix) && !key.startsWith(droppedPrefix)) return;
  const totals = (head.collections ??= { lastId: 0, count: 0, rows: 0 });
  const id = isHeader ? idIn(textOf(value)) : numberAtEnd(key.slice(0, rowPrefix.length + 6));
  totals.lastId = Math.max(totals.lastId, id);
  totals[isHeader ? "count" : "rows"]++;
}

/** A dropped collection, and the row from which it is still to be removed. */
type Dropped = [id: number, from: ByteString];

/** Redis's keys in one partition's entries. Times of expiry are the cluster's outside this class, and the partition's inside. */
export class StoredKeys {
  readonly #entries: Entries;
  readonly #head: RedisHead;

  constructor(entries: Entries, head: RedisHead) {
    this.#entries = entries;
    this.#head = head;
  }

  find(name: ByteString): StoredKey | undefined {
    const entry = this.#entries.find(name);
    if (!entry) return this.findCollection(name);
    const readValue = (): ByteString => textOf(entry.readValue());
    return { type: "string", id: 0, revision: entry.revision, expiresAtMs: this.#expiryOf(entry), readValue };
  }

  /** A string's time of expiry as it is stored, which is what a transaction's check compares. */
  storedExpiryOf(name: ByteString): number {
    return this.#entries.find(name)?.expiresAtMs ?? 0;
  }

  findCollection(name: ByteString): StoredKey | undefined {
    const entry = this.#head.collections?.count ? this.#entries.find(headerPrefix + name) : null;
    return entry ? collectionIn(entry, this.#expiryOf(entry)) : undefined;
  }

  rowsOf(id: number): StoredRows {
    const entries = this.#entries;
    const prefix = rowPrefix + numberKey(id);
    return {
      get(row) {
        const stored = entries.get(prefix + row);
        return stored ? textOf(stored.value) : undefined;
      },
      *scan(start, end, reverse): Iterable<CollectionRow> {
        for (const [key, entry] of entries.range(prefix + start, prefix + end, reverse))
          yield [key.slice(prefix.length), textOf(entry.readValue())];
      },
    };
  }

  /** Writes the changes at the head's revision, and reports those that watchers are to see. */
  apply(changes: KeyChange[], report: (key: ByteString, value: Uint8Array | null) => void): void {
    const { revision, correctionMs = 0 } = this.#head;
    const before = changes.map(([name]) => this.findCollection(name)?.id);
    const released = new Set(before.filter((id) => id !== undefined));
    for (const [index, [name, content]] of changes.entries()) {
      const [type, atMs = 0, value = "", givenId = 0, rows = []] = content ?? [];
      const expiresAtMs = atMs === 0 ? 0 : Math.min(Math.max(1, atMs + correctionMs), 2 ** 48 - 1);
      const write = (key: ByteString, text: ByteString): Uint8Array => {
        const bytes = Buffer.from(text, "latin1");
        this.#entries.set(key, { value: bytes, revision, expiresAtMs });
        return bytes;
      };
      if (type === "string") report(name, write(name, value));
      else if (before[index] === undefined && this.#entries.set(name, null)) report(name, null);
      if (type !== undefined && type !== "string") {
        const id = released.delete(givenId) ? givenId : ++this.#totals.lastId;
        write(headerPrefix + name, String.fromCharCode(collectionTypes.indexOf(type)) + numberKey(id) + value);
        if (before[index] === undefined) this.#totals.count++;
        for (const [row, text] of rows) this.#setRow(rowPrefix + numberKey(id) + row, text);
        report(headerPrefix + name, noBytes);
      } else if (before[index] !== undefined) {
        this.#entries.set(headerPrefix + name, null);
        this.#totals.count--;
        report(headerPrefix + name, null);
      }
    }
    this.#sweep([...released].map((id) => [id, ""]));
  }

  /** Runs a step of expiry, and drops the collections among its keys. Returns the keys that watchers are to hear of. */
  expire(step: (onDue: (key: ByteString) => void) => ByteString[]): ByteString[] {
    const dropped: Dropped[] = [];
    const keys = step((key) => {
      const isHeader = key.startsWith(headerPrefix);
      if (!isHeader && !key.startsWith(droppedPrefix)) return;
      const value = textOf(this.#entries.get(key)?.value ?? noBytes);
      dropped.push(isHeader ? [idIn(value), ""] : [numberAtEnd(key), value]);
      this.#totals[isHeader ? "count" : "rows"]--;
    });
    this.#sweep(dropped);
    return keys.filter((key) => !key.startsWith(droppedPrefix));
  }

  /**
   * Removes a few rows of collections that have lost their keys. One with more gets an entry that is due at once. So expiry
   * brings it back here, within its budget for background work, and also after a restart or a move.
   */
  #sweep(dropped: Dropped[]): void {
    const { work } = this.#entries;
    const bytesEnd = work.bytes + sweptBytesMax;
    let rowsLeft = sweptRowsMax + sweptRowsEach * dropped.length;
    for (const [id, from] of dropped) {
      const prefix = rowPrefix + numberKey(id);
      const keys: ByteString[] = [];
      let next: ByteString | undefined;
      for (const [key] of this.#entries.range(prefix + from, prefix + rowsEnd, false)) {
        if (rowsLeft-- <= 0 || work.bytes > bytesEnd) next = key.slice(prefix.length);
        if (next !== undefined) break;
        keys.push(key);
      }
      for (const key of keys) this.#setRow(key, null);
      if (next !== undefined) this.#setRow(droppedPrefix + numberKey(id), next, Math.max(1, this.#head.timeMs));
    }
  }

  get #totals(): CollectionTotals {
    return (this.#head.collections ??= { lastId: 0, count: 0, rows: 0 });
  }

  #setRow(key: ByteString, text: ByteString | null, expiresAtMs = 0): void {
    const { revision } = this.#head;
    const entry = text === null ? null : { value: Buffer.from(text, "latin1"), revision, expiresAtMs };
    this.#totals.rows += Number(entry !== null) - Number(this.#entries.set(key, entry));
  }

  #expiryOf({ expiresAtMs }: FoundEntry): number {
    return expiresAtMs === 0 ? 0 : Math.max(1, expiresAtMs - (this.#head.correctionMs ?? 0));
  }
}
