/** Opens the collection of a key, and saves it. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Collection, CollectionType, Keyspace } from "../keyspace.js";
import { elementCost } from "./layout.js";
import { List } from "./list.js";
import { OrderedMap } from "./ordered-map.js";
import { SortedSet } from "./sorted-set.js";

interface Savable {
  readonly size: number;
  save(): void;
}

class StoredType<Opened extends Savable> {
  readonly #type: CollectionType;
  readonly #Opened: new (rows: Collection) => Opened;

  constructor(type: CollectionType, Opened: new (rows: Collection) => Opened) {
    this.#type = type;
    this.#Opened = Opened;
  }

  /** Throws `WRONGTYPE` for a key of another type. */
  find(keyspace: Keyspace, key: ByteString): Opened | undefined {
    const rows = keyspace.collection(key, this.#type);
    return rows && new this.#Opened(rows);
  }

  /** Replaces a key of any type. */
  create(keyspace: Keyspace, key: ByteString): Opened {
    return new this.#Opened(keyspace.create(key, this.#type));
  }

  findOrCreate(keyspace: Keyspace, key: ByteString): Opened {
    return this.find(keyspace, key) ?? this.create(keyspace, key);
  }

  /** Stores a command's result of `size` elements under `key`, or deletes the key if there are none. Returns `size`. */
  replace(keyspace: Keyspace, key: ByteString, size: number, fill: (collection: Opened) => void): number {
    if (size === 0) keyspace.delete(key);
    else {
      const collection = this.create(keyspace, key);
      fill(collection);
      collection.save();
    }
    return size;
  }

  /**
   * Removes most of a collection, by storing the `size` elements that stay as a new one with the same time of expiry. The
   * old rows go in the background.
   */
  keepOnly(keyspace: Keyspace, key: ByteString, size: number, fill: (collection: Opened) => void): void {
    const expiresAtMs = keyspace.find(key)?.expiresAtMs ?? 0;
    if (this.replace(keyspace, key, size, fill) > 0) keyspace.setExpiry(key, expiresAtMs);
  }
}

/** Whether `keepOnly` is cheaper than removing the other elements one by one. */
export function keepsFew(kept: number, size: number): boolean {
  return kept === 0 || 4 * kept + 32 < size;
}

export const hashes = new StoredType("hash", OrderedMap);
export const lists = new StoredType("list", List);
export const sets = new StoredType("set", OrderedMap);
export const sortedSets = new StoredType("zset", SortedSet);

/** All the fields of a hash, or members of a set. Too many are refused before they are read. */
export function allFields(keyspace: Keyspace, map: OrderedMap | undefined): ByteString[] {
  keyspace.charge((map?.size ?? 0) * elementCost);
  return [...(map?.fields() ?? [])];
}

/** Ends a command that may have removed the last element. An empty collection has no key. */
export function saveOrDelete(keyspace: Keyspace, key: ByteString, collection: Savable): void {
  collection.save();
  if (collection.size === 0) keyspace.delete(key);
}
