/**
 * Receipts: the outcomes of writes that came with an idempotency key. A later write with that key gets the same outcome
 * and has no effect, whichever client sends it. Receipts are replicated state, from version 2 on.
 *
 * A request across partitions leaves one in each partition that it writes, with that partition's results alone. It does so with
 * the operation `receipt`, whose key is held like any other while the request is prepared.
 *
 * Each has two rows. `ik` KEY holds the request's digest and the outcome. `io` NUMBER lists the receipts by age.
 */
import { z } from "zod";
import { hashOf, numberKey, type ByteString } from "../base/byte-string.js";
import { countSchema, DamageError, decodeStored, encode } from "../base/encoding.js";
import type { Table } from "../base/table.js";
import { outcomeSchema, type Idempotency, type Operation, type Outcome } from "./commands.js";
import { sizeOfOutcome } from "./session.js";
import type { WorkCounter } from "./work-counter.js";

export const receiptsPrefix = "i";
const [keyPrefix, orderPrefix] = [`${receiptsPrefix}k`, `${receiptsPrefix}o`];

/** Replicas drop receipts by these limits, so they must never change within a version. Sizes are `sizeOfOutcome`. */
export const receiptLimits = Object.freeze({
  ageMs: 24 * 60 * 60_000,
  totalBytes: 16 * 1024 * 1024,
  /** This bounds how many receipts one write can displace. */
  outcomeBytes: 64 * 1024,
});
/** How many old receipts are dropped at the start of a minute, and with each new receipt. */
const [expiriesPerMinute, expiriesPerReceipt] = [256, 2];

/** The receipts with the numbers from `first` up to `next`, which is not included. `digest` covers their rows' keys. */
export const receiptTotalsSchema = z.object({
  first: countSchema,
  next: countSchema,
  bytes: countSchema,
  digest: countSchema,
});

/** A partition without receipts has no totals. */
interface ReceiptsHead {
  revision: number;
  timeMs: number;
  receipts?: z.infer<typeof receiptTotalsSchema> | undefined;
}

/** The request's digest, and its outcome. */
const receiptSchema = z.tuple([z.string(), outcomeSchema]);
/** The key, the partition's time at the write, and the size of the outcome. */
const orderSchema = z.tuple([z.string(), countSchema, countSchema]);

export const keyReusedMessage = "the idempotency key was used before, with another request; give each request its own";
const keyReused: Outcome = { type: "failed", code: "INVALID_ARGUMENT", message: keyReusedMessage };
const tooLarge: Outcome = {
  type: "failed",
  code: "LIMIT_EXCEEDED",
  message: `a write with an idempotency key may return ${receiptLimits.outcomeBytes} bytes; read less in it`,
};
export const failedAtFirstMessage = "the request failed when it was first sent with this idempotency key";
const failedAtFirst: Outcome = { type: "failed", code: "INVALID_ARGUMENT", message: failedAtFirstMessage };

type ReceiptOperation = Extract<Operation, { op: "receipt" }>;

/** A view on one partition's receipts. It keeps nothing in memory, so it is built for each use. */
export class Receipts {
  readonly #table: Table;
  readonly #head: ReceiptsHead;
  readonly #work: WorkCounter;

  constructor(table: Table, head: ReceiptsHead, work: WorkCounter) {
    this.#table = table;
    this.#head = head;
    this.#work = work;
  }

  /**
   * Returns the outcome of the first write with this key. If there was none, it runs `apply`, unless its outcome is too
   * large to keep. `preview` must give the outcome that `apply` would, and change nothing.
   */
  once({ key, request, isTentative }: Idempotency, preview: () => Outcome, apply: () => Outcome): Outcome {
    const first = this.#find(key, request);
    if (first) return first;
    const outcome = sizeOfOutcome(preview()) > receiptLimits.outcomeBytes ? tooLarge : apply();
    const hasFailedCheck = outcome.type === "txn" && !outcome.ok;
    if (!(isTentative && hasFailedCheck)) this.#add(key, request, outcome);
    return outcome;
  }

  /**
   * The outcome of a part that ends with the action `keep`, given what its other operations would give. If there is a receipt
   * already, the part fails without a failed check.
   */
  preview({ key, request }: ReceiptOperation, preview: () => Outcome): Outcome {
    if (this.#find(key, request)) return { type: "txn", ok: false, revision: this.#head.revision, results: [] };
    const outcome = preview();
    return sizeOfOutcome(outcome) > receiptLimits.outcomeBytes ? tooLarge : outcome;
  }

  /**
   * Applies a write that ends with `receipt`. `keep` stores the outcome if it is a success. `find` returns what is stored, or
   * `conflict`. So does `fail`, but if there is nothing it stores that the request has failed, so that no copy of it commits.
   */
  apply(operation: ReceiptOperation, preview: () => Outcome, apply: () => Outcome): Outcome {
    const { key, request, action, failedCheck } = operation;
    let outcome = action === "keep" ? this.preview(operation, preview) : this.#find(key, request);
    if (action === "keep" && outcome?.type === "txn" && outcome.ok) outcome = apply();
    else if (outcome || action === "find") return outcome ?? { type: "conflict" };
    else if (failedCheck === undefined) outcome = failedAtFirst;
    else outcome = { type: "txn", ok: false, revision: this.#head.revision, results: [], failedCheck };
    this.#add(key, request, outcome);
    return outcome;
  }

  /** Drops some of the receipts that are past their age. */
  expire(countMax = expiriesPerMinute): void {
    for (let count = 0; count < countMax; count++)
      if (!this.#dropOldest(this.#head.timeMs - receiptLimits.ageMs)) return;
  }

  #find(key: ByteString, request: string): Outcome | undefined {
    const row = this.#read(keyPrefix + key);
    if (row) {
      // The outcome outlives the row, so its values must not be views on it.
      const [firstRequest, outcome] = decodeStored(receiptSchema, Buffer.from(row), "a receipt");
      return firstRequest === request ? outcome : keyReused;
    }
    return undefined;
  }

  #add(key: ByteString, request: string, outcome: Outcome): void {
    this.expire(expiriesPerReceipt);
    const head = this.#head;
    const totals = (head.receipts ??= { first: 0, next: 0, bytes: 0, digest: 0 });
    const bytes = sizeOfOutcome(outcome);
    const orderKey = orderPrefix + numberKey(totals.next++);
    this.#write(keyPrefix + key, encode([request, outcome]));
    this.#write(orderKey, encode([key, head.timeMs, bytes]));
    totals.bytes += bytes;
    totals.digest = (totals.digest + hashOf(keyPrefix + key) + hashOf(orderKey)) >>> 0;
    while (totals.bytes > receiptLimits.totalBytes) this.#dropOldest(Infinity);
  }

  /** Drops the oldest receipt if it is from before `beforeMs`, and returns whether it did. */
  #dropOldest(beforeMs: number): boolean {
    const totals = this.#head.receipts;
    if (!totals) return false;
    const orderKey = orderPrefix + numberKey(totals.first);
    const row = this.#read(orderKey);
    if (!row) throw new DamageError("the oldest receipt is missing");
    const [key, atMs, bytes] = decodeStored(orderSchema, row, "a receipt's place in the order");
    if (atMs >= beforeMs) return false;
    this.#write(keyPrefix + key, null);
    this.#write(orderKey, null);
    totals.bytes -= bytes;
    totals.digest = (totals.digest - hashOf(keyPrefix + key) - hashOf(orderKey)) >>> 0;
    if (++totals.first === totals.next) this.#head.receipts = undefined;
    return true;
  }

  #read(rowKey: ByteString): Uint8Array | undefined {
    const row = this.#table.get(rowKey);
    this.#work.addRow(rowKey.length + (row?.length ?? 0));
    return row;
  }

  #write(rowKey: ByteString, row: Uint8Array | null): void {
    if (row) this.#table.put(rowKey, row);
    else this.#table.remove(rowKey);
    this.#work.addRow(rowKey.length + (row?.length ?? 0));
  }
}
