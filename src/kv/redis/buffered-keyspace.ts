import type { ByteString } from "../../base/byte-string.js";
import { rowCost } from "../work-counter.js";
import type { KeyChange } from "./actions.js";
import { BufferedCollection } from "./buffered-collection.js";
import { CommandWork, RedisLimitError, writtenRowCost } from "./command-work.js";
import { noSuchKey, wrongType } from "./errors.js";
import { placeOf, type Place } from "./key-names.js";
import type { KeySource } from "./key-source.js";
import { redisLimits, type Collection, type CollectionType, type KeyInfo, type Keyspace } from "./keyspace.js";

/** Entries store a time in six bytes. This is in the year 10,000, and leaves room for a partition's correction. */
const expiresAtMsMax = 253_402_300_800_000;

/** A stored collection that loses its key loses a few rows at once. */
const droppedCollectionCost = 6 * writtenRowCost;

/** What a key holds. A write replaces the object. */
type Content = { expiresAtMs: number } & (
  { type: "string"; readValue: () => ByteString } | { type: CollectionType; collection: BufferedCollection }
);

interface UsedKey {
  readonly place: Place;
  readonly stored: Content | undefined;
  content: Content | undefined;
}

/** A keyspace that writes nothing. It holds the commands' writes in memory, and returns them as `changes`. */
export class BufferedKeyspace implements Keyspace {
  readonly work = new CommandWork();
  readonly nowMs: number;
  readonly random: () => number;
  readonly #source: KeySource;
  readonly #keys = new Map<ByteString, UsedKey>();

  constructor(source: KeySource, nowMs: number, random: () => number) {
    this.#source = source;
    this.nowMs = nowMs;
    this.random = random;
  }

  /** The keys that have been written, each with its partition. */
  get changes(): [partition: ByteString, change: KeyChange][] {
    const changes: [ByteString, KeyChange][] = [];
    for (const { place, stored, content } of this.#keys.values()) {
      const isSame = content === stored && !(content && content.type !== "string" && content.collection.isChanged);
      if (!isSame) changes.push([place.partition, changeOf(place.name, content)]);
    }
    return changes;
  }

  charge(bytes: number): void {
    this.work.charge(bytes);
  }

  find(key: ByteString): KeyInfo | undefined {
    return this.#use(key).content;
  }

  delete(key: ByteString): boolean {
    const isThere = this.find(key) !== undefined;
    if (isThere) this.#set(key, undefined);
    return isThere;
  }

  setExpiry(key: ByteString, atMs: number): void {
    const content = this.#existing(key);
    if (content.type === "string") this.charge(content.readValue().length);
    this.#set(key, { ...content, expiresAtMs: atMs });
  }

  rename(from: ByteString, to: ByteString): void {
    const content = this.#existing(from);
    // A collection's rows are stored under its id, so within a partition they stay where they are.
    if (content.type !== "string" && this.#use(from).place.partition === this.#use(to).place.partition)
      this.#set(to, content);
    else this.copy(from, to);
    this.#set(from, undefined);
  }

  copy(from: ByteString, to: ByteString): void {
    const content = this.#existing(from);
    if (content.type === "string") return this.setString(to, content.readValue(), content.expiresAtMs);
    const collection = new BufferedCollection(this.work);
    collection.meta = content.collection.meta;
    for (const [row, value] of content.collection.scan("", undefined)) collection.put(row, value);
    this.#set(to, { ...content, collection });
  }

  getString(key: ByteString): ByteString | undefined {
    const { content } = this.#use(key);
    if (content && content.type !== "string") throw wrongType();
    const value = content?.readValue();
    this.charge(value?.length ?? 0);
    return value;
  }

  setString(key: ByteString, value: ByteString, expiry: number | "keep" = 0): void {
    checkStringLength(value.length);
    this.charge(value.length);
    const expiresAtMs = expiry === "keep" ? (this.find(key)?.expiresAtMs ?? 0) : expiry;
    this.#set(key, { type: "string", readValue: () => value, expiresAtMs });
  }

  collection(key: ByteString, type: CollectionType): Collection | undefined {
    const { content } = this.#use(key);
    if (content && content.type !== type) throw wrongType();
    return content?.collection;
  }

  create(key: ByteString, type: CollectionType): Collection {
    const collection = new BufferedCollection(this.work);
    this.#set(key, { type, collection, expiresAtMs: 0 });
    return collection;
  }

  #existing(key: ByteString): Content {
    const { content } = this.#use(key);
    if (!content) throw noSuchKey();
    return content;
  }

  #set(key: ByteString, content: Content | undefined): void {
    const used = this.#use(key);
    const before = used.content;
    const dropsRows = before === used.stored && before !== undefined && before.type !== "string";
    this.charge(dropsRows ? droppedCollectionCost : writtenRowCost);
    this.work.onUndo(() => (used.content = before));
    if (!content || content.expiresAtMs === 0) used.content = content;
    else if (content.expiresAtMs <= this.nowMs && content.expiresAtMs !== before?.expiresAtMs) used.content = undefined;
    else used.content = { ...content, expiresAtMs: Math.min(content.expiresAtMs, expiresAtMsMax) };
  }

  #use(key: ByteString): UsedKey {
    let used = this.#keys.get(key);
    if (used) return used;
    checkKeyLength(key);
    this.charge(rowCost);
    const place = placeOf(key);
    const stored = this.#load(place);
    this.#keys.set(key, (used = { place, stored, content: stored }));
    return used;
  }

  #load(place: Place): Content | undefined {
    const stored = this.#source.find(place);
    if (!stored) return undefined;
    const { type, id, expiresAtMs } = stored;
    let value: ByteString | undefined;
    if (type === "string") return { type, expiresAtMs, readValue: () => (value ??= stored.readValue()) };
    const base = { id, meta: stored.readValue(), rows: this.#source.rowsOf(place, id) };
    return { type, expiresAtMs, collection: new BufferedCollection(this.work, base) };
  }
}

function changeOf(name: ByteString, content: Content | undefined): KeyChange {
  if (!content) return [name, null];
  const { type, expiresAtMs } = content;
  if (type === "string") return [name, [type, expiresAtMs, content.readValue(), 0, []]];
  const { meta, id, changedRows } = content.collection;
  return [name, [type, expiresAtMs, meta, id, changedRows]];
}

export function checkKeyLength({ length }: ByteString): void {
  if (length > redisLimits.keyBytes)
    throw new RedisLimitError(`ERR the key has ${length} bytes; the limit is ${redisLimits.keyBytes}`);
}

export function checkStringLength(length: number): void {
  if (length > redisLimits.stringBytes)
    throw new RedisLimitError(`ERR string exceeds maximum allowed size (${redisLimits.stringBytes} bytes)`);
}
