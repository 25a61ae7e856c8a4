/** What one run of a transaction has read from one partition, and what it is going to write there. */
import { InvalidArgumentError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { itemsProblem, transactionLimits } from "../kv/limits.js";
import { StoredEntry } from "../rpc/entry.js";
import { transactionListOf } from "../sdk/base-partition.js";
import {
  checkFields,
  checkInteger,
  checkKeyText,
  checkTtl,
  copyValue,
  throwIfProblem,
} from "../sdk/basic-arguments.js";
import { withJsonCalls } from "../sdk/json-values.js";
import type { PartitionTransaction, TransactionListOptions } from "../sdk/transaction-types.js";
import type { Condition, Entry, EntryList, RangeCheck, Txn, TxnResult, Value } from "../sdk/types.js";
import type { MessageOperation } from "../sdk/message-operations.js";
import { messageCalls } from "../sdk/queues/transaction-calls.js";

/** The calls with which a run reads a partition. */
export interface Reach {
  txn(txn: Txn): Promise<TxnResult>;
  list(options: TransactionListOptions): EntryList;
}

export interface RunState {
  isOutdated: boolean;
  readonly isOver: boolean;
}

type Write = { key: string; ttlMs?: number | undefined } & (
  { op: "put"; value: Uint8Array } | { op: "delete" } | { op: "increment"; by: number }
);
type Lifetime = Pick<Write, "ttlMs">;

/** Thrown into the caller's function to end a run, once something that it read has changed. */
class OutdatedRead extends Error {}

const ttlIn = (options: Lifetime = {}): number | undefined =>
  checkTtl(checkFields("the options", options, ["ttlMs"]).ttlMs);
/** A string of the text's UTF-8 bytes. Keys are in the order of these. */
const bytesOf = (text: string): string => String.fromCharCode(...new TextEncoder().encode(text));

/** A key as the transaction's own writes leave it. Those have revision 0. */
function afterWrites(stored: Entry | undefined, writes: Write[] = []): Entry | undefined {
  return writes.reduce((entry, write) => {
    const { key } = write;
    if (write.op !== "increment")
      return write.op === "put" ? new StoredEntry(key, { ...write, revision: 0 }) : undefined;
    const text = entry?.text() ?? "0";
    if (!/^-?\d+$/.test(text))
      throw new InvalidArgumentError(`cannot increment ${quote(key)}: its value is not a decimal integer`);
    return new StoredEntry(key, { value: copyValue(String(Number(text) + write.by)), revision: 0 });
  }, stored);
}

/** Each read also checks the earlier ones, so the function sees one consistent state of the partition. */
export class BufferedPart {
  follow: boolean | undefined;
  /** Reads run one after another. This never rejects. */
  lastRead: Promise<unknown> = Promise.resolve();
  readonly #run: RunState;
  readonly #reach: Reach;
  readonly #reads = new Map<string, Entry | undefined>();
  readonly #ranges: RangeCheck[] = [];
  /** A key's list of writes is never changed, only replaced. */
  readonly #writes = new Map<string, Write[]>();
  readonly #messageOps: MessageOperation[] = [];
  #writeCount = 0;

  readonly handle: PartitionTransaction = withJsonCalls({
    ...messageCalls((operation) => {
      this.#checkOpen();
      throwIfProblem(itemsProblem(this.#reads.size + ++this.#writeCount));
      this.#messageOps.push(
        operation.op === "enqueue" ? { ...operation, value: copyValue(operation.value) } : operation,
      );
    }),
    get: async (key: string) => {
      this.#checkOpen();
      const writes = this.#writes.get(checkKeyText(key));
      const isOverwritten = writes && writes[0]?.op !== "increment";
      return afterWrites(isOverwritten ? undefined : await this.#inTurn(() => this.#get(key)), writes);
    },
    list: (options: TransactionListOptions = {}) => {
      const writes = new Map(this.#writes);
      return transactionListOf(this.#inTurn(() => this.#list(options, writes)));
    },
    put: (key: string, value: Value, options?: Lifetime) =>
      this.#write({ op: "put", key, value: copyValue(value), ttlMs: ttlIn(options) }),
    delete: (key: string) => this.#write({ op: "delete", key }),
    increment: (key: string, by = 1, options?: Lifetime) =>
      this.#write({
        op: "increment",
        key,
        by: checkInteger("an increment", by, Number.MIN_SAFE_INTEGER),
        ttlMs: ttlIn(options),
      }),
  });

  constructor(run: RunState, reach: Reach) {
    this.#run = run;
    this.#reach = reach;
  }

  get checks(): Condition[] {
    return [...[...this.#reads].map(([key, entry]) => ({ key, revision: entry?.revision ?? 0 })), ...this.#ranges];
  }

  get ops(): (Write | MessageOperation)[] {
    return [...this.#writes.values(), this.#messageOps].flat();
  }

  /** The limit is enforced at each write, so that a runaway loop fails before it fills the memory. */
  #write(write: Write): void {
    this.#checkOpen();
    const earlier = this.#writes.get(checkKeyText(write.key)) ?? [];
    const writes = write.op === "increment" ? [...earlier, write] : [write];
    const count = this.#writeCount + writes.length - earlier.length;
    throwIfProblem(itemsProblem(this.#reads.size + count));
    this.#writes.set(write.key, writes);
    this.#writeCount = count;
  }

  async #inTurn<Result>(read: () => Promise<Result>): Promise<Result> {
    this.#checkOpen();
    const result = this.lastRead.then(read);
    this.lastRead = result.catch(() => undefined);
    return result;
  }

  async #get(key: string): Promise<Entry | undefined> {
    if (!this.#reads.has(key)) {
      const [result] = await this.#checked({ checks: this.checks, ops: [{ op: "get", key }] });
      this.#reads.set(key, result?.op === "get" ? result.entry : undefined);
    }
    return this.#reads.get(key);
  }

  async #list(options: TransactionListOptions, writes: Map<string, Write[]>): Promise<Entry[]> {
    const {
      limit = Infinity,
      reverse,
      ...bounds
    } = checkFields("the options", options, ["prefix", "start", "end", "limit", "reverse"]);
    // Each of the transaction's own writes may hide an entry. The node refuses a check of more entries than the limit.
    const wanted = (limit === Infinity ? limit : checkInteger("limit", limit, 0)) + writes.size;
    const list = this.#reach.list({ ...options, limit: Math.min(wanted, transactionLimits.listedEntries + 1) });
    const stored = new Map<string, Entry>();
    for await (const entry of list) stored.set(entry.key, entry);
    if (wanted === 0) return [];
    const last = [...stored.keys()][wanted - 1];
    if (last !== undefined) Object.assign(bounds, reverse ? { start: last } : { end: `${last}\0` });
    const range = { ...bounds, count: stored.size, revision: list.revision };
    await this.#checked({ checks: [...this.checks, range] });
    this.#ranges.push(range);

    const { prefix = "", start = "", end } = bounds;
    const isWithin = (key: string): boolean =>
      key.startsWith(prefix) && bytesOf(key) >= bytesOf(start) && (end === undefined || bytesOf(key) < bytesOf(end));
    const keys = new Map([...stored.keys(), ...[...writes.keys()].filter(isWithin)].map((key) => [bytesOf(key), key]));
    const sorted = [...keys].sort(([a], [b]) => (a < b === !reverse ? -1 : 1));
    return sorted.flatMap(([, key]) => afterWrites(stored.get(key), writes.get(key)) ?? []).slice(0, limit);
  }

  async #checked(txn: Txn): Promise<TxnResult["results"]> {
    const { ok, results } = await this.#reach.txn(txn);
    if (ok) return results;
    this.#run.isOutdated = true;
    throw new OutdatedRead("a key that this transaction read has changed; it will run again");
  }

  #checkOpen(): void {
    if (this.#run.isOver)
      throw new InvalidArgumentError("the transaction is over; await its calls inside its function");
  }
}
