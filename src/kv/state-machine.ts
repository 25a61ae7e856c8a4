import type { ByteString } from "../base/byte-string.js";
import {
  type Batch,
  type Changes,
  type ClientCommand,
  type Command,
  type Guard,
  type Idempotency,
  type RestorePiece,
  type OpResult,
  type Outcome,
  type Page,
  type KeyRange,
  type Refusal,
  type StoredValue,
  type Transaction,
  type TransactionId,
} from "./commands.js";
import { isDirectoryId, type Descriptor } from "../model/descriptor.js";
import { Entries } from "./entries.js";
import { outcomeInFirstVersion } from "./first-version.js";
import {
  encodeHead,
  hasDueKeys,
  headKey,
  inlineFromOf,
  isRestoring,
  readHead,
  stateDigestOf,
  type Head,
} from "./head.js";
import { History, type StoredChanges } from "./history.js";
import { limits } from "./limits.js";
import { sharedSettings } from "./placement-settings.js";
import { Receipts } from "./receipts.js";
import { headerPrefix } from "./redis/entry-keys.js";
import { applyRestorePiece, reasonToSkip } from "./restore.js";
import { ClientSessions } from "./client-sessions.js";
import type { RowCache } from "./row-cache.js";
import { sizeOfOutcome } from "./session.js";
import { decodeSlot } from "./slot-codec.js";
import { StateTable } from "./state-table.js";
import type { TableReader, Writes } from "../base/table.js";
import { evaluate, keysOf, outcomeOfPut, soleOperationOf, type Evaluation } from "./transaction.js";
import { isStillTrue } from "./two-phase/guard.js";
import { footprintOf } from "./two-phase/holds.js";
import { TwoPhaseRecords } from "./two-phase/records.js";
import { applyStep, settle, type StepState } from "./two-phase/steps.js";
import type { WorkCounter } from "./work-counter.js";
import { RedisState } from "./redis/redis-state.js";
import { isMet } from "./checks.js";
import { advanceFeed, attachFeeds, noteGaps } from "./feeds/cursors.js";
import { queueKeyPrefix } from "./queues/limits.js";
import { Queues, type QueueEvents } from "./queues/queues.js";

/** Small commands can read large values. Once a slot has returned this much, every replica refuses the rest of it. */
const slotReturnBytesMax = 4 * 1024 * 1024;

/** From version 2 on, the rest of a slot is also refused once its `WorkCounter.cost` exceeds this (rule 22). */
const slotCostMax = 8 * 1024 * 1024;

/** One step of expiry removes at most this many keys. From version 2 on it also stops at this many bytes. */
const expiriesMax = 1000;
const stepBytesMax = 1024 * 1024;
/**
 * From version 2 on, a slot removes this many expired keys plus one per operation, so that expiry keeps up with writes.
 */
const expiriesMin = 32;

export type OutcomeListener = (command: ClientCommand, outcome: Outcome | Refusal) => void;

function usesKeys(command: Command): boolean {
  return command.type === "write" || (command.type === "twoPhase" && "part" in command.step);
}

function operationsIn({ commands }: Batch): number {
  return commands.reduce((count, each) => count + ("ops" in each ? each.ops.length : 0), 0);
}

/**
 * One partition's replicated key-value state. It depends only on the partition's descriptor and the slots applied to
 * it.
 *
 * Changes accumulate in memory. `checkpoint` returns them together with the number of the last slot, to be stored
 * atomically.
 */
export class StateMachine {
  readonly descriptor: Descriptor;
  readonly head: Head;
  readonly #table: StateTable;
  readonly #entries: Entries;
  readonly #history: History;
  readonly #report: OutcomeListener | undefined;
  /** Loaded by the first write, as reads have no use for it. */
  #sessions: ClientSessions | undefined;
  #records: TwoPhaseRecords | undefined;
  /** What has happened to messages since a leader last counted it. It is no part of the state. */
  queueEvents: QueueEvents | undefined;

  constructor(stored: TableReader, descriptor: Descriptor, report?: OutcomeListener, cache?: RowCache) {
    this.#report = report;
    this.descriptor = descriptor;
    this.head = readHead(stored, descriptor);
    this.#table = new StateTable(stored, cache);
    this.#entries = new Entries(this.#table, this.head);
    this.#history = new History(this.#table, this.head);
  }

  /** The rows and bytes of keys that it has read and written so far. */
  get work(): WorkCounter {
    return this.#entries.work;
  }

  /** The rows of the keys as they are now. The other rows are current only after a checkpoint. */
  get rows(): TableReader {
    return this.#table;
  }

  /** The transactions across partitions that are not finished here. */
  get records(): TwoPhaseRecords {
    return (this.#records ??= new TwoPhaseRecords(this.#table, this.head, this.work));
  }

  get #redis(): RedisState {
    return new RedisState(this.#entries, this.head, this.#history);
  }

  get #holds(): TwoPhaseRecords["holds"] | undefined {
    return this.head.twoPhase && this.records.holds;
  }

  /** How many rows the next checkpoint will write. */
  get unsavedRows(): number {
    return this.#table.unsavedRows;
  }

  /** Applies the value of the next slot, and reports the outcome of each client's command. It keeps no view on `value`. */
  apply(value: Uint8Array, report = this.#report): void {
    if (value.length > 0) this.#applyBatch(decodeSlot(value), report);
    this.head.slot++;
  }

  /** Answers a transaction that only reads. `time` has the partition's time now, which only Redis commands ask for. */
  read(transaction: Transaction, time?: { readonly nowMs: number }): Outcome {
    const sole = soleOperationOf(transaction);
    if (sole?.op !== "get")
      return this.#readKeys(transaction) ?? this.#evaluate(transaction, time ?? { nowMs: this.head.timeMs }).outcome;
    return { type: "txn", ok: true, revision: this.head.revision, results: [{ op: "get", entry: this.get(sole.key) }] };
  }

  /** The usual read of several keys, which needs no `evaluate`. Undefined for any other, and for one that returns too much. */
  #readKeys({ checks, ops }: Transaction): Outcome | undefined {
    if (checks.length > 0) return undefined;
    const results: OpResult[] = [];
    let bytes = 0;
    for (const { op, key } of ops) {
      if (op !== "get") return undefined;
      const entry = this.head.collections?.count || !key.startsWith(headerPrefix) ? this.get(key) : null;
      if ((bytes += entry?.value.length ?? 0) > limits.transactionBytes) return undefined;
      results.push({ op, entry });
    }
    return { type: "txn", ok: true, revision: this.head.revision, results };
  }

  /** Commits prepared transactions without a slot. It is only for a state that is read once and then dropped. */
  commitOutsideLog(commits: TransactionId[]): void {
    const sessions = (this.#sessions ??= new ClientSessions(this.#table, this.head));
    settle(this.#stepState(sessions), { type: "settle", commits, aborts: [], delivered: [] });
  }

  get(key: ByteString): StoredValue | null {
    return this.#entries.get(key);
  }

  /** What the key and its value count as in the partition's size, or 0 if it is absent. */
  sizeOfKey(key: ByteString): number {
    return this.#entries.sizeOf(key);
  }

  /** Whether the command must wait for a transaction across partitions. A deletion or a restore waits for all of them. */
  isHeld(command: ClientCommand): boolean {
    const holds = this.#holds;
    if (!holds || command.type === "twoPhase") return false;
    return command.type !== "write" || holds.blocks(footprintOf(command)) || this.#deletesHeld(command, holds);
  }

  isStillTrue(guard: Guard): boolean {
    const changesAfter = (revision: number): Changes | undefined => this.changesAfter(revision);
    return isStillTrue(guard, { revision: this.head.revision, entries: this.#entries, changesAfter });
  }

  /** Keys that are due at `timeMs`, and must be removed before this transaction or this page is read. */
  dueKeys(touched: Transaction | KeyRange, timeMs: number): ByteString[] {
    if (!hasDueKeys(this.head, timeMs)) return [];
    return "ops" in touched ? this.#entries.dueAmong(keysOf(touched), timeMs) : this.#entries.dueIn(touched, timeMs);
  }

  list(range: KeyRange): Page {
    return this.#entries.page(range, this.head.revision);
  }

  /** The outcome that a restore would have if it began now. */
  dryRunRestore(load: Pick<RestorePiece, "ticket" | "mode">): "done" | "before" | "exists" {
    return reasonToSkip(this.head, this.#entries, { ...load, index: 0 }) ?? "done";
  }

  changesAfter(revision: number): Changes | undefined {
    return this.#history.read(revision);
  }

  /** For a feed. `revision` must not be below the history's floor. */
  storedChangesAfter(revision: number): StoredChanges {
    return this.#history.readStored(revision);
  }

  checkpoint(): Writes {
    this.#history.save();
    this.#sessions?.save();
    this.#records?.save();
    this.#table.put(headKey, encodeHead(this.head));
    return this.#table.take();
  }

  /**
   * Applies one batch. A slot of version 1 can be chosen after one of version 2. No older release is running by then,
   * so it is applied by the rules of version 2.
   */
  #applyBatch(batch: Batch, report: OutcomeListener | undefined): void {
    const { head, work } = this;
    const sessions = (this.#sessions ??= new ClientSessions(this.#table, head));
    if (batch.version !== undefined && head.version === undefined) {
      // The results so far get rows of version 1, as they have in a copy that has just made a checkpoint.
      sessions.save();
      Object.assign(head, { inlineFrom: inlineFromOf(head), version: batch.version, correctionMs: 0 });
    }
    const isFirstVersion = head.version === undefined;
    const [first] = batch.commands;
    if (first?.type === "attachFeeds") attachFeeds(head, this.#history, this.descriptor, first);
    const isNewMinute = this.#advanceTime(batch, sessions);
    // Stamps are in the cluster's time, which may be ahead of the partition's. A stamp just above `stampFloor` is
    // always accepted.
    const stampTimeMs = isFirstVersion ? head.timeMs : Math.max(head.timeMs, batch.timeMs, head.stampFloor);
    const costEnd = isFirstVersion ? Infinity : work.cost + slotCostMax;
    if (hasDueKeys(head, head.timeMs))
      this.#expireEarliest(isFirstVersion ? expiriesMax : expiriesMin + operationsIn(batch));
    let returned = 0;
    for (const command of batch.commands) {
      switch (command.type) {
        case "write":
        case "load":
        case "twoPhase":
        case "destroy": {
          const outcome: Outcome | Refusal =
            returned > slotReturnBytesMax || work.cost > costEnd
              ? { type: "crowded" }
              : (sessions.lookUp(command, stampTimeMs) ?? this.#execute(command, sessions));
          if (outcome.type === "txn") returned += sizeOfOutcome(outcome);
          report?.(command, outcome);
          break;
        }
        case "configure":
          if (command.settings.version === head.settings.version + 1) head.settings = sharedSettings(command.settings);
          break;
        case "mark":
          this.#storeSessionsDigest(sessions);
          head.mark = { slot: head.slot + 1, digest: stateDigestOf(head) };
          break;
        case "expire":
          this.#expireAmong(command.keys);
          if (command.count > 0) this.#expireEarliest(command.count);
          break;
        case "settle":
          settle(this.#stepState(sessions), command);
          break;
        case "advanceFeed":
          advanceFeed(head, command);
          break;
        case "attachFeeds":
          break;
        case "moveValues":
          if (head.inlineFrom !== undefined)
            head.inlineFrom = this.#entries.moveValuesToOwnRows(head.inlineFrom, command.count, stepBytesMax);
          break;
      }
    }
    sessions.shrinkTo(batch.clientsMax);
    this.#storeSessionsDigest(sessions);
    this.#history.endSlot();
    const { historyMs } = head.settings.policy;
    if (isNewMinute || head.history.bytes > batch.historyBytes)
      this.#history.trim(batch.historyBytes, historyMs ?? undefined);
    if (historyMs || head.history.dueMs !== undefined) this.#history.expire(historyMs);
    if (head.feeds) noteGaps(head);
  }

  /**
   * Advances the partition's time to the slot's (rule 15). Returns whether a new minute begins, which is when old
   * sessions and changes are dropped.
   */
  #advanceTime({ timeMs: clusterMs, correctionMs }: Batch, sessions: ClientSessions): boolean {
    const { head } = this;
    if (correctionMs !== undefined) head.correctionMs = correctionMs;
    const timeMs = clusterMs + (head.correctionMs ?? 0);
    const isNewMinute = Math.floor(timeMs / 60_000) > Math.floor(head.timeMs / 60_000);
    if (isNewMinute) {
      sessions.expire(clusterMs);
      this.#history.closeSegment();
    }
    const { historyMs } = head.settings.policy;
    if (historyMs) this.#history.beginPeriod(timeMs, historyMs);
    head.timeMs = Math.max(head.timeMs, timeMs);
    if (isNewMinute && head.receipts) new Receipts(this.#table, head, this.work).expire();
    return isNewMinute;
  }

  #storeSessionsDigest({ digest }: ClientSessions): void {
    if (this.head.version !== undefined) this.head.resultsDigest = digest;
  }

  #execute(command: ClientCommand, sessions: ClientSessions): Outcome | Refusal {
    const { head } = this;
    if (head.tombstone) return { type: "gone" };
    if (isRestoring(head) && usesKeys(command)) return { type: "loading" };
    if (this.isHeld(command)) return { type: "held" };
    if (command.type === "write" && hasDueKeys(head, head.timeMs)) {
      if (head.version === undefined) return { type: "crowded" };
      this.#expireAmong(keysOf(command));
    }
    head.stampMax = Math.max(head.stampMax, command.stamp);
    const outcome =
      command.type === "write"
        ? command.idempotency
          ? this.#writeOnce(command, command.idempotency)
          : this.#writeAny(command)
        : command.type === "load"
          ? applyRestorePiece(head, this.#entries, this.#history, command)
          : command.type === "twoPhase"
            ? applyStep(this.#stepState(sessions), command)
            : this.#destroy(command);
    sessions.record(command, outcome);
    return outcome;
  }

  #stepState(sessions: ClientSessions): StepState {
    return {
      partitionId: this.descriptor.id,
      records: this.records,
      sessions,
      admit: (part) => {
        if (hasDueKeys(this.head, this.head.timeMs)) this.#expireAmong(keysOf(part));
        return part.ranges.every((range) => this.#entries.isUnchanged(range));
      },
      preview: (part) => this.#preview(part),
      write: (part) => this.#writeAny(part),
    };
  }

  /** `readTime` is given for a read, and not for a command in the log. */
  #evaluate(transaction: Transaction & { isPrepared?: true }, readTime?: { readonly nowMs: number }): Evaluation {
    const first = transaction.ops[0];
    if (first?.op === "lease")
      return new Queues(this.#entries, this.head).evaluateLease(first, (key) => this.#holds?.blocksWrite(key) === true);
    const evaluation = evaluate(transaction, this.head, (key) => this.#entries.find(key), this.#entries);
    const { outcome } = evaluation;
    // A prepared transaction was admitted by the limits as they were then, and cannot be refused now.
    const mayOverfill = !transaction.isPrepared && transaction.ops.some(({ op }) => op === "enqueue");
    const refusal = mayOverfill ? new Queues(this.#entries, this.head).refusalOf(evaluation.edits) : undefined;
    if (refusal) return { outcome: refusal, edits: new Map() };
    if (first?.op === "redis" && outcome.type === "txn" && outcome.ok)
      return {
        ...evaluation,
        outcome: readTime ? this.#redis.read(first, readTime.nowMs) : this.#redis.preview(first),
      };
    return this.head.collections?.count ? this.#redis.amend(transaction, evaluation) : evaluation;
  }

  /** Whether a step of a range's deletion would remove a held key, or pass over one that a transaction is about to create. */
  #deletesHeld({ ops: [operation] }: Transaction, holds: TwoPhaseRecords["holds"]): boolean {
    if (operation?.op !== "deleteRange") return false;
    const { keys, next } = this.#entries.firstToDelete(operation.key, operation.end, 0);
    return holds.blocks({ reads: [], ranges: [{ start: operation.key, end: next ?? operation.end }], writes: keys });
  }

  #preview(transaction: Transaction): Outcome {
    const last = transaction.ops.at(-1);
    const preview = (): Outcome => this.#evaluate(transaction).outcome;
    return last?.op === "receipt" ? new Receipts(this.#table, this.head, this.work).preview(last, preview) : preview();
  }

  /** Like `write`, for a transaction that may end with a receipt, or belong to a slot of version 1. */
  #writeAny(transaction: Transaction): Outcome {
    if (this.head.version === undefined) return outcomeInFirstVersion(this.#write(transaction));
    const last = transaction.ops[transaction.ops.length - 1];
    if (last?.op !== "receipt") return this.#write(transaction);
    return new Receipts(this.#table, this.head, this.work).apply(
      last,
      () => this.#evaluate(transaction).outcome,
      () => this.#write(transaction),
    );
  }

  #put(key: ByteString, value: Uint8Array): Outcome {
    const revision = ++this.head.revision;
    if (this.head.collections?.count) this.#redis.dropCollections([key]);
    this.#entries.set(key, { value, revision, expiresAtMs: 0 });
    this.#history.add(key, value);
    this.#history.endRevision();
    return outcomeOfPut(revision);
  }

  #write(transaction: Transaction): Outcome {
    const sole = soleOperationOf(transaction);
    if (sole?.op === "put" && sole.ttlMs === undefined) return this.#put(sole.key, sole.value);
    const first = transaction.ops[0];
    if (first?.op === "redis" && transaction.checks.every((check) => isMet(check, this.#entries)))
      return this.#redis.write(first);
    const { outcome, edits, touched } = this.#evaluate(transaction);
    if (outcome.type === "txn" && this.#createsPartitions(transaction)) {
      for (const [key, entry] of edits) if (entry) this.#put(key, entry.value);
      return { ...outcome, revision: this.head.revision };
    }
    if (touched) for (const [key, expiresAtMs] of touched) this.#entries.touch(key, expiresAtMs);
    if (edits.size === 0) return outcome;
    this.head.revision++;
    if (this.head.collections?.count) this.#redis.dropCollections(edits.keys());
    let queues: Queues | undefined;
    for (const [key, entry] of edits) {
      if (key.startsWith(queueKeyPrefix)) {
        (queues ??= new Queues(this.#entries, this.head, (this.queueEvents ??= new Map()))).set(key, entry);
        continue;
      }
      const existed = this.#entries.set(key, entry);
      if (entry || existed) this.#history.add(key, entry?.value ?? null);
    }
    queues?.finish();
    this.#history.endRevision();
    return outcome;
  }

  /**
   * Whether the directory is asked for new listings. A listing's revision becomes its partition's id, so each gets one of its own.
   * Only nodes can send such a write, and they put several listings into one only from version 2 on.
   */
  #createsPartitions({ ops }: Transaction): boolean {
    return (
      isDirectoryId(this.descriptor.id) && ops.every((each) => each.op === "putIfAbsent" && each.ttlMs === undefined)
    );
  }

  #writeOnce(transaction: Transaction, idempotency: Idempotency): Outcome {
    return new Receipts(this.#table, this.head, this.work).once(
      idempotency,
      () => this.#evaluate(transaction).outcome,
      () => this.#write(transaction),
    );
  }

  #expireEarliest(count: number): void {
    const { head } = this;
    if (!hasDueKeys(head, head.timeMs)) return;
    const bytesMax = head.version === undefined ? Infinity : stepBytesMax;
    this.#expire((onDue) =>
      this.#entries.expire(head.timeMs, Math.min(count, expiriesMax), bytesMax, this.#holds, onDue),
    );
  }

  #expireAmong(keys: ByteString[]): void {
    const { head } = this;
    if (hasDueKeys(head, head.timeMs))
      this.#expire((onDue) => this.#entries.expireAmong(keys, head.timeMs, this.#holds, onDue));
  }

  /** Keys that expire together share one revision. */
  #expire(step: (onDue?: (key: ByteString) => void) => ByteString[]): void {
    const keys = this.head.collections ? this.#redis.keys.expire(step) : step();
    if (keys.length === 0) return;
    this.head.revision++;
    for (const key of keys) this.#history.add(key, null);
    this.#history.endRevision();
  }

  #destroy({ client, sequence }: ClientCommand): Outcome {
    const revision = ++this.head.revision;
    this.head.tombstone = { revision, stamp: this.head.stampMax, client, sequence };
    return { type: "destroyed", revision };
  }
}
