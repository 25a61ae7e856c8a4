import type { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { assert } from "../base/invariants.js";
import type { Row } from "../base/table.js";
import type { Ballot } from "../paxos/ballot.js";
import type { Storage } from "../paxos/ports.js";
import type { PartitionInfo } from "../paxos/view.js";
import { layout } from "../storage/layout.js";
import type { PartitionSlots } from "../storage/log/partition-slots.js";
import type { Store } from "../storage/store.js";
import type { Stepper } from "./ports.js";
import { recordKey, type Catalog } from "./stores/catalog.js";

/**
 * One partition's part of the node's store. The partition's info (its descriptor and view) is stored only with its
 * first other write, so a node that merely routes calls for a partition stores nothing of it. Until then there is
 * nothing to read either, which spares a new partition a dozen lookups.
 */
export class PartitionStorage implements Storage {
  readonly dataPrefix: ByteString;
  readonly #store: Store;
  readonly #catalog: Catalog;
  readonly #stepper: Stepper;
  #info: PartitionInfo;
  #isStored: boolean;
  #slots: PartitionSlots | undefined;
  /**
   * The store's position after this partition's last write. It starts at the store's current position, because writes
   * from before the partition was last unloaded may not be synced yet.
   */
  #position: number;

  constructor(store: Store, catalog: Catalog, info: PartitionInfo, isStored: boolean, stepper: Stepper) {
    this.dataPrefix = layout.data(info.birth.id);
    this.#store = store;
    this.#catalog = catalog;
    this.#info = info;
    this.#isStored = isStored;
    this.#stepper = stepper;
    this.#position = store.position;
  }

  /** The store's commit that holds this partition's last write. */
  get position(): number {
    return this.#position;
  }

  get isStored(): boolean {
    return this.#isStored;
  }

  get infoBytes(): Uint8Array {
    return this.#catalog.bytesOf(this.#info);
  }

  get info(): PartitionInfo {
    return this.#info;
  }

  set info(info: PartitionInfo) {
    this.#info = info;
    if (!this.#isStored) return;
    this.#catalog.saveInfo(info, false);
    this.#afterWrite();
  }

  /** Stores the partition's info now, without waiting for another write. */
  ensureStored(): void {
    if (!this.#isStored) this.#afterWrite();
  }

  get(key: ByteString): Uint8Array | undefined {
    return this.#isStored ? this.#store.get(key) : undefined;
  }

  scan(start: ByteString, end: ByteString, reverse?: boolean): Iterable<Row> {
    return this.#store.scan(start, end, reverse);
  }

  keys(start: ByteString, end: ByteString, reverse?: boolean): Iterable<ByteString> {
    return this.#store.keys(start, end, reverse);
  }

  openSlots(generation: number): PartitionSlots {
    const { id } = this.#info.birth;
    if (this.#slots && this.#slots.generation !== generation) this.#store.log.forget(id);
    this.#slots = this.#store.log.slotsOf(id, generation);
    if (!this.#isStored) this.#slots.noteNoRows();
    return this.#slots;
  }

  putSlot(slot: number, ballot: Ballot, chosen: number, value: Uint8Array): void {
    assert(this.#slots !== undefined, "a log is opened before it stores a slot");
    if (slot > chosen) this.#stepper.noteOpenSlot(slot, value);
    this.#slots.put(slot, ballot, chosen, value);
    this.#afterWrite();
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
    return this.#isStored ? this.#store.readRecord(recordKey(this.#info.birth.id, name), schema) : undefined;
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
    this.whenSynced(() => this.#stepper.step(action));
  }

  /** Like `afterSync`, but runs `action` outside a step, so it must not change the partition. */
  whenSynced(action: () => void): void {
    this.#store.afterSync(this.#position, action);
  }

  /** Stores the info if this was the first write, and notes the position that a sync must reach. */
  #afterWrite(): void {
    if (!this.#isStored) this.#catalog.saveInfo(this.#info, true);
    this.#isStored = true;
    this.#position = this.#store.position;
  }
}
