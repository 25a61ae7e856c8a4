import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { errorOf, inPartition } from "../../base/errors.js";
import type { KeyRange, Operation, Page, Part, RangeCheck, StoredValue } from "../../kv/commands.js";
import { itemsProblem, rangesProblem } from "../../kv/limits.js";
import { evaluate } from "../../kv/transaction.js";
import { isWithin, type Bounds } from "../../kv/two-phase/holds.js";
import type { Problem } from "../../model/problem.js";
import { isQueueOperation } from "../../kv/queues/checks.js";
import { alreadyGone } from "../../kv/queues/evaluate.js";
import type { QueueOperation } from "../../kv/queues/schemas.js";

export type BufferedWrite = Extract<Operation, { op: "put" | "delete" | "increment" }> | QueueOperation;

function throwIf(problem: Problem | undefined): void {
  if (problem) throw errorOf(problem.code, problem.message);
}

/** A part's writes by key. A list of writes is never changed, only replaced. */
export type BufferedWrites = ReadonlyMap<ByteString, BufferedWrite[]>;

/** A key as a transaction's own writes leave it. Those have revision 0. */
export function afterWrites(stored: StoredValue | null, ops: BufferedWrite[] | undefined): StoredValue | null {
  if (!ops) return stored;
  const found = stored && { ...stored, expiresAtMs: 0, valueBytes: 0, readValue: () => stored.value };
  const { outcome, edits } = evaluate({ checks: [], ops }, { revision: -1, timeMs: 0 }, () => found);
  if (outcome.type === "failed") throw errorOf(outcome.code, outcome.message);
  const [edit] = edits.values();
  return edit ? { value: Buffer.from(edit.value), revision: 0 } : null;
}

/** What one run of a transaction has read from one partition, and what it is going to write there. */
export class BufferedPart {
  readonly name: ByteString;
  /** Whether the commit counts as use of the partition. Undefined leaves that to the transaction. */
  follow: boolean | undefined;
  /** The partition's revision at the last read. Each read checks the earlier ones, so all of them were true then. */
  revision: number | undefined;
  readonly reads = new Map<ByteString, StoredValue | null>();
  readonly ranges: RangeCheck[] = [];
  /** The caller's own conditions, which are checked together with the reads. */
  givenChecks: Part["checks"] = [];
  /** An operation that must be alone in its part, and the keys that it writes. It takes the place of other writes. */
  soleWrite: { operation: Operation; keys: ByteString[] } | undefined;
  readonly #writes = new Map<ByteString, BufferedWrite[]>();
  #writeCount = 0;

  constructor(name: ByteString) {
    this.name = name;
  }

  get writes(): BufferedWrites {
    return this.#writes;
  }

  get writtenKeys(): ByteString[] {
    return this.soleWrite?.keys ?? [...this.#writes.keys()];
  }

  get isWritten(): boolean {
    return (this.soleWrite?.keys.length ?? this.#writes.size) > 0;
  }

  get checks(): Part["checks"] {
    const checks = this.givenChecks.slice();
    this.reads.forEach((stored, key) => checks.push({ key, revision: stored?.revision ?? 0 }));
    return checks;
  }

  get part(): Part {
    const ops = this.soleWrite ? [this.soleWrite.operation] : this.#allWrites;
    return { checks: this.checks, ranges: this.ranges, ops };
  }

  /** Whether its writes would leave a key in an empty partition. */
  get createsKeys(): boolean {
    const isKept = (writes: BufferedWrite[]): boolean => !["delete", "cancel"].includes(writes.at(-1)?.op ?? "");
    return this.soleWrite !== undefined || (!this.#firstAck && [...this.#writes.values()].some(isKept));
  }

  get #firstAck(): BufferedWrite | undefined {
    return this.#allWrites.find(({ op }) => op === "ack");
  }

  get #allWrites(): BufferedWrite[] {
    const all: BufferedWrite[] = [];
    for (const writes of this.#writes.values()) all.push(...writes);
    return all;
  }

  /** For a partition that has turned out not to exist: throws if the part acknowledges a message, since that is gone. */
  checkNoAck(): void {
    const ack = this.#firstAck;
    if (ack) throw inPartition(fromByteString(this.name), errorOf("CONFLICT", alreadyGone(ack.key).message));
  }

  /** The limit is enforced at each write, so that a runaway loop fails before it fills the memory. */
  write(operation: BufferedWrite): void {
    const earlier = this.#writes.get(operation.key) ?? [];
    const writes = operation.op === "increment" || isQueueOperation(operation) ? [...earlier, operation] : [operation];
    const count = this.#writeCount + writes.length - earlier.length;
    throwIf(itemsProblem(this.reads.size + count));
    this.#writes.set(operation.key, writes);
    this.#writeCount = count;
  }

  noteRead(key: ByteString, stored: StoredValue | null): void {
    throwIf(itemsProblem(this.reads.size + this.#writeCount + 1));
    this.reads.set(key, stored);
  }

  /** Protects the keys that a page of `range` has covered. Returns their bounds, and their entries after the writes. */
  notePage(
    range: KeyRange,
    { entries, more, revision }: Page,
    writes: BufferedWrites,
  ): { covered: Bounds; entries: Page["entries"] } {
    const last = more ? entries.at(-1)?.key : undefined;
    const covered = { start: range.start, end: range.end };
    if (last !== undefined) Object.assign(covered, range.reverse ? { start: last } : { end: `${last}\0` });
    const check = { ...covered, count: entries.length, revision };
    throwIf(rangesProblem([...this.ranges, check]));
    this.ranges.push(check);

    const stored = new Map<ByteString, StoredValue>(entries.map((entry) => [entry.key, entry]));
    const keys = [...new Set([...stored.keys(), ...[...writes.keys()].filter((key) => isWithin(covered, key))])].sort();
    const merged = (range.reverse ? keys.reverse() : keys).flatMap((key) => {
      const entry = afterWrites(stored.get(key) ?? null, writes.get(key));
      return entry ? [{ ...entry, key }] : [];
    });
    return { covered, entries: merged };
  }

  /**
   * For a partition that has turned out not to exist, with its revision: its deletions become reads of absent keys. Returns
   * false if it has changed since it was read.
   */
  noteMissing(revision: number): boolean {
    this.checkNoAck();
    if ((this.revision ??= revision) !== revision) return false;
    for (const key of this.#writes.keys()) this.reads.set(key, null);
    this.#writes.clear();
    return true;
  }
}
