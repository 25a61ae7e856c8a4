/** The public types of `client.transact` and `partition.transact`. */
import type { Entry, ListOptions, PartitionOptions, Transaction } from "./types.js";

/** What the function given to `client.transact` reaches its partitions through. */
export interface ClientTransaction {
  /**
   * Returns the transaction's handle on a partition, which need not exist. It throws past 32 partitions. With
   * `follow: true`, the commit counts as use of that partition in this client's zone.
   */
  partition(name: string, options?: PartitionOptions): PartitionTransaction;
}

/** One partition within a transaction. Writes are buffered until the function returns, and its reads see them. */
export interface PartitionTransaction extends Transaction {
  /**
   * Lists entries in the order of their keys. The transaction runs again if a key in the listed range is changed, added or
   * removed before it commits. It may list 10,000 entries of each partition.
   */
  list(options?: TransactionListOptions): TransactionList;
  /** Buffers an addition to a counter. It reads nothing, so it does not conflict with an earlier change of the counter. */
  increment(key: string, by?: number): void;
}

export type TransactionListOptions = Pick<ListOptions, "prefix" | "start" | "end" | "limit" | "reverse">;

/** Await it for an array, or loop over it with `for await`. */
export type TransactionList = Promise<Entry[]> & AsyncIterable<Entry>;
