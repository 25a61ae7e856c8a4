/**
 * The stored records of the transactions across partitions that are not finished here (rule 20).
 *
 * A prepared transaction has two rows: `ph` ID says what it holds and who coordinates it, and `pw` ID has its writes. A
 * commit that some participant may not have applied has the row `pd` ID, with the participants' names. The
 * coordinator has that row for all of them, and each of them for the next.
 *
 * Records stay in memory until `save` writes them to the table, so most have ended before they are ever stored.
 */
import { z } from "zod";
import { hashOf, prefixEnd, type ByteString } from "../../base/byte-string.js";
import { countSchema, DamageError, decodeStored, encode } from "../../base/encoding.js";
import type { Table } from "../../base/table.js";
import { coordinatorSchema, footprintSchema, transactionIdSchema, transactionSchema } from "../commands.js";
import type { Operation, TransactionId } from "../commands.js";
import { compactOps, expandOps } from "../compact-codec.js";
import type { WorkCounter } from "../work-counter.js";
import { Holds } from "./holds.js";

export const twoPhasePrefix = "p";
const [commitPrefix, holdsPrefix, writesPrefix] = [`${twoPhasePrefix}d`, `${twoPhasePrefix}h`, `${twoPhasePrefix}w`];
const [commitRows, preparedRows] = [[commitPrefix], [holdsPrefix, writesPrefix]];

/** Replicas refuse a transaction by these limits, so they must never change within a version. */
const [preparedMax, heldItemsMax, preparedBytesMax, commitsMax] = [1024, 8192, 8 * 1024 * 1024, 4096];
/** Each write is compared with each held range, so a range counts as this many keys. */
const itemsPerRange = 32;
/** How long after the latest record every copy makes sure that there is a leader to finish the transactions. */
const dueAfterMs = 3000;

/** `digest` covers the rows' keys. `dueMs` is in the partition's time. */
export const twoPhaseTotalsSchema = z.object({ digest: countSchema, dueMs: countSchema });

/** The cluster's time, and the revision, at which a partition last applied a transaction across partitions. Backups read it. */
export const transactedSchema = z.object({ atMs: countSchema, revision: countSchema });
export type Transacted = z.infer<typeof transactedSchema>;

/** A partition without records has no totals. */
interface RecordsHead {
  timeMs: number;
  correctionMs?: number | undefined;
  revision: number;
  transacted?: Transacted | undefined;
  twoPhase?: z.infer<typeof twoPhaseTotalsSchema> | undefined;
}

const preparedSchema = z.object({
  id: transactionIdSchema,
  coordinator: coordinatorSchema,
  /** How long the leader waits for the decision before it asks the coordinator. */
  holdMs: countSchema,
  next: z.string().optional(),
  footprint: footprintSchema,
  bytes: countSchema,
});
export type Prepared = z.infer<typeof preparedSchema>;

const commitSchema = z.object({ id: transactionIdSchema, participants: z.array(z.string()) });
export type Commit = z.infer<typeof commitSchema>;

/** What `abandon` needs to know of a copy's records. */
export const unfinishedSchema = z.object({
  prepared: z.array(preparedSchema.pick({ id: true, coordinator: true })),
  commits: z.array(commitSchema),
});
export type Unfinished = z.infer<typeof unfinishedSchema>;

export function keyOfId({ client, sequence }: Pick<TransactionId, "client" | "sequence">): ByteString {
  return `${client}/${sequence}`;
}

function lengthOfAll(texts: string[]): number {
  return texts.reduce((sum, { length }) => sum + length, 0);
}

function itemsOf({ footprint: { reads, ranges, writes } }: Prepared): number {
  return reads.length + writes.length + itemsPerRange * ranges.length;
}

/** A record's term in the digest, which covers the keys of its rows. */
function digestOf(prefixes: ByteString[], key: ByteString): number {
  let digest = 0;
  for (const prefix of prefixes) digest += hashOf(prefix + key);
  return digest >>> 0;
}

/** Copies the operations, whose bytes are views on a slot. Only the usual ones are worth keeping decoded. */
function copyOf(ops: Operation[]): Operation[] | Uint8Array {
  if (!ops.every(({ op }) => op === "put" || op === "delete" || op === "increment")) return encode(compactOps({ ops }));
  return ops.map((each) => (each.op === "put" ? { ...each, value: Buffer.from(each.value) } : each));
}

/** What a record has only until it is saved. */
interface Unsaved {
  unsaved?: { digest: number; writes?: Operation[] | Uint8Array } | undefined;
}

/** The records of one partition. All but the saved writes stay in memory. */
export class TwoPhaseRecords {
  /** Both are by `keyOfId`. */
  readonly prepared = new Map<ByteString, Prepared & Unsaved>();
  readonly commits = new Map<ByteString, Commit & Unsaved>();
  readonly holds = new Holds();
  /** Rises with each change. */
  changes = 0;
  readonly #table: Table;
  readonly #head: RecordsHead;
  readonly #work: WorkCounter;
  #heldItems = 0;
  #preparedBytes = 0;

  /** Throws `DamageError` if a record is missing, since its transaction would be torn. */
  constructor(table: Table, head: RecordsHead, work: WorkCounter) {
    this.#table = table;
    this.#head = head;
    this.#work = work;
    if (!head.twoPhase) return;
    let digest = 0;
    for (const [rowKey, stored] of table.scan(commitPrefix, prefixEnd(holdsPrefix))) {
      const key = rowKey.slice(commitPrefix.length);
      const isCommit = rowKey.startsWith(commitPrefix);
      if (isCommit) this.commits.set(key, decodeStored(commitSchema, stored, "a transaction's commit"));
      else this.#hold(key, decodeStored(preparedSchema, stored, "a prepared transaction"));
      digest = (digest + digestOf(isCommit ? commitRows : preparedRows, key)) >>> 0;
    }
    if (digest !== head.twoPhase.digest) throw new DamageError("the transactions do not add up to their digest");
  }

  /** No less than the prepared writes can add to the partition's size. */
  get preparedBytes(): number {
    return this.#preparedBytes;
  }

  get unfinished(): Unfinished {
    const prepared = [...this.prepared.values()].map(({ id, coordinator }) => ({ id, coordinator }));
    return { prepared, commits: [...this.commits.values()].map(({ id, participants }) => ({ id, participants })) };
  }

  /** Whether every record is at least `ageMs` old, at this time of the cluster. */
  areOlderThan(ageMs: number, wallMs: number): boolean {
    const { twoPhase, correctionMs = 0 } = this.#head;
    return twoPhase !== undefined && wallMs + correctionMs >= twoPhase.dueMs - dueAfterMs + ageMs;
  }

  get hasRoomForCommit(): boolean {
    return this.commits.size < commitsMax;
  }

  /** Whether these prepared transactions take over a quarter of the room that all have. */
  static takeMuchRoom(some: Prepared[]): boolean {
    const items = some.reduce((sum, each) => sum + itemsOf(each), 0);
    const bytes = some.reduce((sum, each) => sum + each.bytes, 0);
    return 4 * some.length > preparedMax || 4 * items > heldItemsMax || 4 * bytes > preparedBytesMax;
  }

  hasRoomFor(prepared: Prepared): boolean {
    return (
      this.prepared.size < preparedMax &&
      this.#heldItems + itemsOf(prepared) <= heldItemsMax &&
      this.#preparedBytes + prepared.bytes <= preparedBytesMax
    );
  }

  addPrepared({ id, coordinator, holdMs, next, footprint, bytes }: Prepared, ops: Operation[]): void {
    const key = keyOfId(id);
    const unsaved = { digest: digestOf(preparedRows, key), writes: copyOf(ops) };
    this.#hold(key, { id, coordinator, holdMs, next, footprint, bytes, unsaved });
    this.#noteAdded(unsaved.digest, preparedRows.length, bytes);
  }

  /** Releases the transaction's holds, and returns its writes. Returns undefined if it is not prepared. */
  takePrepared(key: ByteString): Operation[] | undefined {
    const prepared = this.prepared.get(key);
    if (!prepared) return undefined;
    const writes = prepared.unsaved?.writes ?? this.#table.get(writesPrefix + key);
    if (!writes) throw new DamageError("the writes of a prepared transaction are missing");
    this.#work.addRow(prepared.bytes);
    this.prepared.delete(key);
    this.holds.remove(prepared.footprint);
    this.#heldItems -= itemsOf(prepared);
    this.#preparedBytes -= prepared.bytes;
    this.#remove(preparedRows, key, prepared);
    if (Array.isArray(writes)) return writes;
    return decodeStored(transactionSchema.shape.ops, writes, "a prepared transaction's writes", expandOps);
  }

  /** Call it after a transaction's writes have been applied here. */
  noteApplied(): void {
    const { timeMs, correctionMs = 0, revision } = this.#head;
    this.#head.transacted = { atMs: Math.max(0, timeMs - correctionMs), revision };
  }

  addCommit({ id, participants }: Commit): void {
    const key = keyOfId(id);
    if (this.commits.has(key)) return;
    const digest = digestOf(commitRows, key);
    this.commits.set(key, { id, participants, unsaved: { digest } });
    this.#noteAdded(digest, commitRows.length, lengthOfAll(participants));
  }

  forgetCommit(key: ByteString): void {
    const commit = this.commits.get(key);
    if (commit && this.commits.delete(key)) this.#remove(commitRows, key, commit);
  }

  save(): void {
    for (const [key, record] of this.prepared) this.#save(holdsPrefix, key, record);
    for (const [key, record] of this.commits) this.#save(commitPrefix, key, record);
  }

  #save(prefix: ByteString, key: ByteString, record: Unsaved): void {
    if (!record.unsaved) return;
    const { unsaved, ...row } = record;
    const { writes } = unsaved;
    this.#table.put(prefix + key, encode(row));
    if (writes)
      this.#table.put(writesPrefix + key, Array.isArray(writes) ? encode(compactOps({ ops: writes })) : writes);
    record.unsaved = undefined;
  }

  #hold(key: ByteString, prepared: Prepared & Unsaved): void {
    this.prepared.set(key, prepared);
    this.holds.add(prepared.footprint);
    this.#heldItems += itemsOf(prepared);
    this.#preparedBytes += prepared.bytes;
  }

  /** The work that a row counts as must not depend on whether it is ever saved, since replicas save at different slots. */
  #noteAdded(digest: number, rows: number, bytes: number): void {
    const head = this.#head;
    for (let row = 0; row < rows; row++) this.#work.addRow(bytes);
    this.changes++;
    // Whole seconds keep a busy partition from rewriting its entry in the node's index of due work for each record.
    const dueMs = 1000 * Math.ceil((head.timeMs + dueAfterMs) / 1000);
    head.twoPhase = { digest: ((head.twoPhase?.digest ?? 0) + digest) >>> 0, dueMs };
  }

  #remove(prefixes: ByteString[], key: ByteString, { unsaved }: Unsaved): void {
    const totals = this.#head.twoPhase;
    for (const prefix of prefixes) {
      if (!unsaved) this.#table.remove(prefix + key);
      this.#work.addRow(key.length);
    }
    if (totals) totals.digest = (totals.digest - (unsaved?.digest ?? digestOf(prefixes, key))) >>> 0;
    this.changes++;
    if (this.prepared.size + this.commits.size === 0) this.#head.twoPhase = undefined;
  }
}
