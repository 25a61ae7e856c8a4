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
  #about: PartitionInfo;
  #aboutBytes: Uint8Array | undefined;
  #isStored: boolean;
  /** An earlier waking may have left writes that are not synced yet, so this starts at the node's position. */
  #position: number;

  constructor(
    store: Store,
    catalog: Catalog,
    about: PartitionInfo,
    isStored: boolean,
    step: (action: () => void) => void,
  ) {
    this.dataPrefix = layout.data(about.birth.id);
    this.#store = store;
    this.#catalog = catalog;
    this.#about = about;
    this.#isStored = isStored;
    this.#step = step;
    this.#position = store.position;
  }

  get infoBytes(): Uint8Array {
    return (this.#aboutBytes ??= encode(this.#about));
  }

  get info(): PartitionInfo {
    return this.#about;
  }

  set info(about: PartitionInfo) {
    this.#about = about;
    this.#aboutBytes = undefined;
    if (!this.#isStored) return;
    this.#catalog.saveInfo(about, false);
    this.#touch();
  }

  /** Stores what the partition is about, even if nothing else is to be stored yet. */
  ensureStored(): void {
    if (!this.#isStored) this.#touch();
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
    this.#touch();
  }

  remove(key: ByteString): void {
    this.#store.remove(key);
    this.#touch();
  }

  readRecord<T>(name: "replica" | "log" | "elector", schema: z.ZodType<T>): T | undefined {
    return this.#store.readRecord(recordKey(this.#about.birth.id, name), schema);
  }

  writeRecord(name: "replica" | "log" | "elector", value: unknown): void {
    this.#store.writeRecord(recordKey(this.#about.birth.id, name), value);
    this.#touch();
  }

  removeRange(start: ByteString, end: ByteString): void {
    this.#store.removeRange(start, end);
    this.#touch();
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
  #touch(): void {
    if (!this.#isStored) this.#catalog.saveInfo(this.#about, true);
    this.#isStored = true;
    this.#position = this.#store.position;
  }
}
