import type { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { encode } from "../base/encoding.js";
import type { Row } from "../base/table.js";
import type { Storage } from "../paxos/ports.js";
import type { PartitionInfo } from "../paxos/view.js";
import { layout } from "../storage/layout.js";
import type { Store } from "../storage/store.js";
import { recordKey, type Catalog } from "./stores/catalog.js";

/**
 * One partition's share of the node's store. A node that only routes for a partition stores nothing of it, so what the
 * partition is about reaches the disk with its first other write.
 */
export class PartitionStorage implements Storage {
  readonly dataPrefix: ByteString;
  readonly #store: Store;
  readonly #catalog: Catalog;
  readonly #step: (action: () => void) => void;
  #info: PartitionInfo;
  #infoBytes: Uint8Array | undefined;
  #isStored: boolean;
  /** An earlier waking may have left writes that are not synced yet, so this starts at the node's position. */
  #position: number;

  constructor(
    store: Store,
    catalog: Catalog,
    info: PartitionInfo,
    isStored: boolean,
    step: (action: () => void) => void,
  ) {
    this.dataPrefix = layout.data(info.birth.id);
    this.#store = store;
    this.#catalog = catalog;
    this.#info = info;
    this.#isStored = isStored;
    this.#step = step;
    this.#position = store.position;
  }

  get infoBytes(): Uint8Array {
    return (this.#infoBytes ??= encode(this.#info));
  }

  get info(): PartitionInfo {
    return this.#info;
  }

  set info(info: PartitionInfo) {
    this.#info = info;
    this.#infoBytes = undefined;
    if (!this.#isStored) return;
    this.#catalog.saveInfo(info, false);
    this.#afterWrite();
  }

  /** Stores what the partition is about, even if nothing else is to be stored yet. */
  ensureStored(): void {
    if (!this.#isStored) this.#afterWrite();
  }

  get(key: ByteString): Uint8Array | undefined {
    return this.#store.get(key);
  }

  scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row> {
    return this.#store.scan(start, end, reverse);
  }

  keys(start: ByteString, end: ByteString, reverse?: boolean): Iterable<ByteString> {
    return this.#store.keys(start, end, reverse);
  }

  sizeOf(key: ByteString): number | undefined {
    return this.#store.sizeOf(key);
  }

  put(key: ByteString, value: Uint8Array): void {
    this.#store.put(key, value);
    this.#afterWrite();
  }

  remove(key: ByteString): void {
    this.#store.remove(key);
    this.#afterWrite();
  }

  readRecord<T>(name: "replica" | "log" | "elector", schema: z.ZodType<T>): T | undefined {
    return this.#store.readRecord(recordKey(this.#info.birth.id, name), schema);
  }

  writeRecord(name: "replica" | "log" | "elector", value: unknown): void {
    this.#store.writeRecord(recordKey(this.#info.birth.id, name), value);
    this.#afterWrite();
  }

  removeRange(start: ByteString, end: ByteString): void {
    this.#store.removeRange(start, end);
    this.#afterWrite();
  }

  snapshot(): ReturnType<Storage["snapshot"]> {
    return this.#store.snapshot(this.dataPrefix);
  }

  afterSync(action: () => void): void {
    this.whenSynced(() => this.#step(action));
  }

  /** As `afterSync`, for an action that does not touch the partition. */
  whenSynced(action: () => void): void {
    this.#store.afterSync(this.#position, action);
  }

  /** Follows every write. */
  #afterWrite(): void {
    if (!this.#isStored) this.#catalog.saveInfo(this.#info, true);
    this.#isStored = true;
    this.#position = this.#store.position;
  }
}
