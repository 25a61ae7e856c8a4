import { z } from "zod";
import { numberAtEnd, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { tombstoneSchema, type Tombstone } from "../../model/descriptor.js";
import { bytesSchema, countSchema, DamageError, decode, encode } from "../../base/encoding.js";
import { decodeInfo, encodeCompactInfo } from "../../paxos/info-codec.js";
import { partitionInfoSchema, type PartitionInfo } from "../../paxos/view.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { compactIdleLeader, expandIdleLeader, storedIdleLeaderSchema, type IdleLeader } from "./idle-leader.js";
import { Placements } from "./placements.js";

/** The last letter of each record's key. The letters are stored, so they must not change. */
export const recordLetters = {
  info: "a",
  replica: "r",
  log: "l",
  elector: "e",
  idleLeader: "k",
  purged: "g",
  halt: "h",
  forcedDeletion: "f",
} as const;

export function recordKey(id: number, record: keyof typeof recordLetters): ByteString {
  return layout.records(id) + recordLetters[record];
}

const encodingsMax = 1024;

/** From cluster version 2 on, the record holds the bytes of the compact form. */
const storedInfoSchema = z.union([bytesSchema, partitionInfoSchema]);
const purgedSchema = z.literal(true);

/** What a node has stored about partitions, apart from their Paxos state. None of it is held in memory. */
export class Catalog {
  readonly #store: Store;
  readonly #cluster: { readonly clusterVersion: number };
  readonly #placements: Placements;
  /** The latest results of `bytesOf`. An election or a move sends the same info many times within a moment. */
  #encodings = new Map<PartitionInfo, Uint8Array>();

  constructor(store: Store, cluster: { readonly clusterVersion: number }) {
    this.#store = store;
    this.#cluster = cluster;
    this.#placements = new Placements(store);
  }

  infoOf(id: number): PartitionInfo | undefined {
    const stored = this.#store.readRecord(recordKey(id, "info"), storedInfoSchema);
    if (!(stored instanceof Uint8Array)) return stored;
    const info = decodeInfo(stored, this.#placements.resolve);
    if (!info) throw new DamageError("a partition's record, or the placement that it refers to, does not decode");
    return info;
  }

  /** The latest partition of that name that this node has taken part in. It may have been deleted since. */
  idOf(name: ByteString): number | undefined {
    return this.#readHint(layout.name(name), countSchema);
  }

  /** The names of the partitions that this node has taken part in, in their order. */
  namesFrom(start: ByteString, countMax: number): ByteString[] {
    const names: ByteString[] = [];
    for (const key of this.#store.keys(layout.name(start), prefixEnd(layout.name(""))))
      if (names.push(key.slice(layout.name("").length)) === countMax) break;
    return names;
  }

  /** The info as messages carry it. */
  bytesOf(info: PartitionInfo): Uint8Array {
    let bytes = this.#encodings.get(info);
    if (bytes) return bytes;
    if (this.#encodings.size >= encodingsMax) this.#encodings = new Map();
    this.#encodings.set(info, (bytes = this.#isCompact ? encodeCompactInfo(info) : encode(info)));
    return bytes;
  }

  /** `isNew` also gives the name to this partition. Loading it has purged any earlier one of that name. */
  saveInfo(info: PartitionInfo, isNew: boolean): void {
    const { id, name } = info.birth;
    this.#store.writeRecord(
      recordKey(id, "info"),
      this.#isCompact ? encodeCompactInfo(info, this.#placements.refer) : info,
    );
    if (isNew) this.#store.put(layout.name(name), encode(id));
  }

  saveIdleLeader(id: number, idleLeader: IdleLeader): void {
    this.#store.put(recordKey(id, "idleLeader"), encode(this.#isCompact ? compactIdleLeader(idleLeader) : idleLeader));
  }

  /** Loading the partition removes the term. So while it is there, this node has heard nothing of the partition. */
  idleLeaderOf({ birth, view }: PartitionInfo, boot: number): IdleLeader | undefined {
    const stored = this.#readHint(recordKey(birth.id, "idleLeader"), storedIdleLeaderSchema);
    const idleLeader = stored && expandIdleLeader(stored, view.office);
    return idleLeader?.boot === boot ? idleLeader : undefined;
  }

  takeIdleLeader(info: PartitionInfo, boot: number): IdleLeader | undefined {
    const idleLeader = this.idleLeaderOf(info, boot);
    if (idleLeader) this.#store.remove(recordKey(info.birth.id, "idleLeader"));
    return idleLeader;
  }

  /**
   * Stores a halt, or removes it. A halt lasts for one membership change, which is identified by the epoch that had
   * settled before it.
   */
  setHalt(id: number, settled: number | undefined): void {
    if (settled === undefined) this.#store.removeRecord(recordKey(id, "halt"));
    else this.#store.writeRecord(recordKey(id, "halt"), settled);
  }

  haltOf(id: number): number | undefined {
    return this.#store.readRecord(recordKey(id, "halt"), countSchema);
  }

  /** Stores the tombstone of a partition that its damaged only replica deletes without its log. */
  setForcedDeletion(id: number, tombstone: Tombstone): void {
    this.#store.writeRecord(recordKey(id, "forcedDeletion"), tombstone);
  }

  forcedDeletionOf(id: number): Tombstone | undefined {
    return this.#store.readRecord(recordKey(id, "forcedDeletion"), tombstoneSchema);
  }

  isPurged(id: number): boolean {
    return this.#store.readRecord(recordKey(id, "purged"), purgedSchema) ?? false;
  }

  /**
   * Removes a deleted partition's data and records. One small record stays, so that a late message cannot recreate the
   * partition (rule 14).
   */
  purge(id: number, name: ByteString | undefined): void {
    const store = this.#store;
    for (const record of ["info", "replica", "log", "elector", "idleLeader", "halt", "forcedDeletion"] as const)
      store.removeRecord(recordKey(id, record));
    store.writeRecord(recordKey(id, "purged"), true);
    store.log.forget(id);
    store.removeRange(layout.data(id), prefixEnd(layout.data(id)));
    if (name !== undefined && this.idOf(name) === id) store.remove(layout.name(name));
  }

  /** Whether the node has a log or a state of the partition. */
  hasData(id: number): boolean {
    const [key] = this.#store.keys(layout.data(id), prefixEnd(layout.data(id)));
    return key !== undefined;
  }

  /** The partitions of which the node has a log or a state, in the order of their ids. */
  idsWithData(firstId: number, countMax: number): number[] {
    const ids: number[] = [];
    for (let id = firstId; ids.length < countMax;) {
      const [key] = this.#store.keys(layout.data(id), layout.data(2 ** 48 - 1));
      if (key === undefined) break;
      id = numberAtEnd(key.slice(0, layout.data(0).length));
      ids.push(id++);
    }
    return ids;
  }

  /** The partition id at which the search for orphaned copies continues, if one is under way. */
  get replicaGcCursor(): number | undefined {
    return this.#readHint(layout.replicaGcCursor, countSchema);
  }

  set replicaGcCursor(id: number | undefined) {
    if (id === undefined) this.#store.remove(layout.replicaGcCursor);
    else this.#store.put(layout.replicaGcCursor, encode(id));
  }

  /** Runs `action` once all that the node has written so far is synced. */
  afterSync(action: () => void): void {
    this.#store.afterSync(this.#store.position, action);
  }

  get #isCompact(): boolean {
    return this.#cluster.clusterVersion >= 2;
  }

  /** Reads a row that the node can do without. A damaged one counts as missing. */
  #readHint<T>(key: ByteString, schema: z.ZodType<T>): T | undefined {
    try {
      const bytes = this.#store.get(key);
      return bytes && decode(schema, bytes);
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }
}
