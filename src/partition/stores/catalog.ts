import { z } from "zod";
import { trafficSchema } from "../../cluster/following.js";
import { numberAtEnd, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { tombstoneSchema, type Tombstone } from "../../model/descriptor.js";
import { countSchema, DamageError, decode, encode } from "../../base/encoding.js";
import { epochSchema, termSchema } from "../../paxos/messages.js";
import { partitionInfoSchema, type PartitionInfo } from "../../paxos/view.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";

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

/** The term of a leader that was unloaded while idle. It can be resumed once, and only before the node restarts. */
const idleLeaderSchema = z.object({
  boot: countSchema,
  term: termSchema,
  lagging: z.array(z.string()),
  learners: z.array(z.string()),
  traffic: trafficSchema,
  /** From cluster version 2 on: the epoch under which each replica has acknowledged the term (rule 17). */
  epochs: z.array(z.tuple([z.string(), epochSchema])).optional(),
});
export type IdleLeader = z.infer<typeof idleLeaderSchema>;

const encodingsMax = 1024;

const purgedSchema = z.literal(true);

/** What a node has stored about partitions, apart from their Paxos state. None of it is held in memory. */
export class Catalog {
  readonly #store: Store;
  /** The latest results of `bytesOf`. An election or a move sends the same info many times within a moment. */
  #encodings = new Map<PartitionInfo, Uint8Array>();

  constructor(store: Store) {
    this.#store = store;
  }

  infoOf(id: number): PartitionInfo | undefined {
    return this.#store.readRecord(recordKey(id, "info"), partitionInfoSchema);
  }

  /** The latest partition of that name that this node has taken part in. It may have been deleted since. */
  idOf(name: ByteString): number | undefined {
    return this.#readHint(layout.name(name), countSchema);
  }

  /** The info as messages carry it. */
  bytesOf(info: PartitionInfo): Uint8Array {
    let bytes = this.#encodings.get(info);
    if (bytes) return bytes;
    if (this.#encodings.size >= encodingsMax) this.#encodings = new Map();
    this.#encodings.set(info, (bytes = encode(info)));
    return bytes;
  }

  saveInfo(info: PartitionInfo, isNew: boolean): void {
    const { id, name } = info.birth;
    this.#store.writeRecord(recordKey(id, "info"), info);
    if (isNew && id > (this.idOf(name) ?? -1)) this.#store.put(layout.name(name), encode(id));
  }

  saveIdleLeader(id: number, idleLeader: IdleLeader): void {
    this.#store.put(recordKey(id, "idleLeader"), encode(idleLeader));
  }

  /** Loading the partition removes the term. So while it is there, this node has heard nothing of the partition. */
  idleLeaderOf(id: number, boot: number): IdleLeader | undefined {
    const idleLeader = this.#readHint(recordKey(id, "idleLeader"), idleLeaderSchema);
    return idleLeader?.boot === boot ? idleLeader : undefined;
  }

  takeIdleLeader(id: number, boot: number): IdleLeader | undefined {
    const idleLeader = this.idleLeaderOf(id, boot);
    if (idleLeader) this.#store.remove(recordKey(id, "idleLeader"));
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
