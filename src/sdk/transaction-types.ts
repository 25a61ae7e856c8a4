/** The public types of `client.txn`, `client.transact` and `partition.transact`. */
import type {
  Condition,
  Entry,
  JsonSchema,
  ListOptions,
  Operation,
  OperationResult,
  PartitionOptions,
  Transaction,
} from "./types.js";
import type { TransactionMessages } from "./queue-types.js";

/** What the function given to `client.transact` reaches its partitions through. */
export interface ClientTransaction {
  /**
   * Returns the transaction's handle on a partition, which need not exist. It throws past 32 partitions. With
   * `follow: true`, the commit counts as use of that partition in this client's zone.
   */
  partition(name: string, options?: PartitionOptions): PartitionTransaction;
}

/** One partition within a transaction. Writes are buffered until the function returns, and its reads see them. */
export interface PartitionTransaction extends Transaction, TransactionMessages {
  /**
   * Lists entries in the order of their keys. The transaction runs again if a key in the listed range is changed, added or
   * removed before it commits. It may list 10,000 entries of each partition.
   */
  list(options?: TransactionListOptions): TransactionList;
  /** Buffers an addition to a counter. It reads nothing, so it does not conflict with an earlier change of the counter. */
  increment(key: string, by?: number, options?: { ttlMs?: number }): void;
  /** Reads a key, and parses it as `entry.json` does. Resolves with undefined if it is absent. */
  getJson<T = unknown>(key: string, options?: { schema?: JsonSchema<T> }): Promise<T | undefined>;
  /** Buffers a write of the value's JSON. */
  putJson(key: string, value: unknown, options?: { ttlMs?: number }): void;
}

export type TransactionListOptions = Pick<ListOptions, "prefix" | "start" | "end" | "limit" | "reverse">;

/** Await it for an array, or loop over it with `for await`. */
export type TransactionList = Promise<Entry[]> & AsyncIterable<Entry>;

/** A transaction for `client.txn`. It is like one for `partition.txn`, but each check and operation names its partition. */
export interface ClientTxn {
  checks?: (Condition & { partition: string })[];
  ops?: (Operation & { partition: string })[];
}

/** The result of `client.txn`. A failed check is not an error, so look at `ok`. */
export interface ClientTxnResult {
  /** False if a check failed. Nothing was applied then, and `results` is empty. */
  ok: boolean;
  /** If `ok` is false: the index in `checks` of one that does not hold. */
  failedCheck?: number;
  /** One result for each operation, in the same order. A key that the transaction has written may show revision 0. */
  results: OperationResult[];
}
