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

/** The records of one partition. All but the saved writes stay in memory. */
export class TwoPhaseRecords {
  /** Both are by `keyOfId`. */
  readonly prepared = new Map<ByteString, Prepared>();
  readonly commits = new Map<ByteString, Commit>();
  readonly holds = new Holds();
  /** Rises with each change. */
  changes = 0;
  readonly #table: Table;
  readonly #head: RecordsHead;
  readonly #work: WorkCounter;
  /** The rows that `save` has yet to write. Writes are encoded at once, since their values are views on a slot. */
  readonly #unsaved = new Map<ByteString, Prepared | Commit | Uint8Array>();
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
      digest = (digest + hashOf(rowKey) + (isCommit ? 0 : hashOf(writesPrefix + key))) >>> 0;
    }
    if (digest !== head.twoPhase.digest) throw new DamageError("the transactions do not add up to their digest");
  }

  /** No less than the prepared writes can add to the partition's size. */
  get preparedBytes(): number {
    return this.#preparedBytes;
  }

  get unfinished(): Unfinished {
    const prepared = [...this.prepared.values()].map(({ id, coordinator }) => ({ id, coordinator }));
    return { prepared, commits: [...this.commits.values()] };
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

  addPrepared(prepared: Prepared, ops: Operation[]): void {
    const key = keyOfId(prepared.id);
    this.#hold(key, prepared);
    const writes = encode(compactOps({ ops }));
    const { reads, ranges, writes: written } = prepared.footprint;
    const keys = [...reads, ...written, ...ranges.flatMap(({ start, end }) => [start, end])];
    this.#add(holdsPrefix + key, prepared, lengthOfAll(keys));
    this.#add(writesPrefix + key, writes, writes.length);
  }

  /** Releases the transaction's holds, and returns its writes. Returns undefined if it is not prepared. */
  takePrepared(key: ByteString): Operation[] | undefined {
    const prepared = this.prepared.get(key);
    if (!prepared) return undefined;
    const unsaved = this.#unsaved.get(writesPrefix + key);
    const row = unsaved instanceof Uint8Array ? unsaved : this.#table.get(writesPrefix + key);
    if (!row) throw new DamageError("the writes of a prepared transaction are missing");
    this.#work.addRow(row.length);
    this.prepared.delete(key);
    this.holds.remove(prepared.footprint);
    this.#heldItems -= itemsOf(prepared);
    this.#preparedBytes -= prepared.bytes;
    this.#remove(writesPrefix + key, holdsPrefix + key);
    return decodeStored(transactionSchema.shape.ops, row, "a prepared transaction's writes", expandOps);
  }

  /** Call it after a transaction's writes have been applied here. */
  noteApplied(): void {
    const { timeMs, correctionMs = 0, revision } = this.#head;
    this.#head.transacted = { atMs: Math.max(0, timeMs - correctionMs), revision };
  }

  addCommit(commit: Commit): void {
    const key = keyOfId(commit.id);
    if (this.commits.has(key)) return;
    this.commits.set(key, commit);
    this.#add(commitPrefix + key, commit, lengthOfAll(commit.participants));
  }

  forgetCommit(key: ByteString): void {
    if (this.commits.delete(key)) this.#remove(commitPrefix + key);
  }

  save(): void {
    for (const [rowKey, record] of this.#unsaved)
      this.#table.put(rowKey, record instanceof Uint8Array ? record : encode(record));
    this.#unsaved.clear();
  }

  #hold(key: ByteString, prepared: Prepared): void {
    this.prepared.set(key, prepared);
    this.holds.add(prepared.footprint);
    this.#heldItems += itemsOf(prepared);
    this.#preparedBytes += prepared.bytes;
  }

  /** The work that a row counts as must not depend on whether it is ever saved, since replicas save at different slots. */
  #add(rowKey: ByteString, record: Prepared | Commit | Uint8Array, bytes: number): void {
    const head = this.#head;
    this.#unsaved.set(rowKey, record);
    this.#work.addRow(rowKey.length + bytes);
    this.changes++;
    // Whole seconds keep a busy partition from rewriting its entry in the node's index of due work for each record.
    const dueMs = 1000 * Math.ceil((head.timeMs + dueAfterMs) / 1000);
    head.twoPhase = { digest: ((head.twoPhase?.digest ?? 0) + hashOf(rowKey)) >>> 0, dueMs };
  }

  #remove(...rowKeys: ByteString[]): void {
    const totals = this.#head.twoPhase;
    for (const rowKey of rowKeys) {
      if (!this.#unsaved.delete(rowKey)) this.#table.remove(rowKey);
      this.#work.addRow(rowKey.length);
      if (totals) totals.digest = (totals.digest - hashOf(rowKey)) >>> 0;
    }
    this.changes++;
    if (this.prepared.size + this.commits.size === 0) this.#head.twoPhase = undefined;
  }
}
