import { InvalidArgumentError } from "../base/errors.js";
import { limits } from "../kv/limits.js";
import { BasePartition, entryListOf, givenCheckFailed } from "../sdk/base-partition.js";
import {
  callFields,
  checkFields,
  checkFollow,
  checkInteger,
  checkKeyText,
  checkNameText,
  checkText,
  isStale,
  listFields,
  putFields,
  readFields,
  watchFields,
} from "../sdk/basic-arguments.js";
import { namesPartition, rethrowInPartition } from "../sdk/error-context.js";
import type { DeletedStep } from "../rpc/data-calls.js";
import { checkDeletedBounds } from "../sdk/range-deletion.js";
import type { PartitionTransaction } from "../sdk/transaction-types.js";
import type {
  CallOptions,
  DeleteRangeOptions,
  Entry,
  EntryList,
  ListOptions,
  PartitionDescription,
  PartitionOptions,
  PutOptions,
  ReadOptions,
  TransactOptions,
  Txn,
  TxnResult,
  Value,
  WatchOptions,
} from "../sdk/types.js";
import type { Calls } from "./calls.js";
import { entryIn, fieldsIn, isFields, listIn, numberIn, textIn, txnJson, txnResultIn, type Fields } from "./json.js";
import { checkBody, transact } from "./transact.js";
import { Watch } from "./watch.js";

/** The node has checked the rest of a description against its schema. */
function isDescription(json: unknown): json is PartitionDescription {
  return isFields(json) && typeof json.leader === "string";
}

/**
 * A handle on one partition, from `client.partition`. The partition need not exist: the first write creates it, and until
 * then it reads as empty.
 *
 * Every call is retried across reconnections, failover and moves until its deadline, and a write takes effect at most
 * once. A write that fails with `OUTCOME_UNKNOWN` may have been applied, or may still be.
 */
export class Partition extends BasePartition {
  readonly #calls: Calls;
  readonly #follow: boolean;

  /** Use `client.partition`. */
  constructor(calls: Calls, name: string, options: PartitionOptions = {}) {
    super(checkNameText(name));
    this.#calls = calls;
    this.#follow = checkFollow(checkFields("the options", options, ["follow"])) ?? calls.connection.settings.follow;
  }

  /** Reads a key. Resolves with undefined if it is absent. */
  @namesPartition
  async get(key: string, options: ReadOptions = {}): Promise<Entry | undefined> {
    const { results } = await this.runTxn(
      { ops: [{ op: "get", key }] },
      checkFields("the options", options, readFields),
    );
    return results[0]?.op === "get" ? results[0].entry : undefined;
  }

  /** Writes a key, and resolves with the revision of the write. Without `ttlMs`, any expiry that the key had is removed. */
  @namesPartition
  async put(key: string, value: Value, options: PutOptions = {}): Promise<{ revision: number }> {
    const { ttlMs } = checkFields("the options", options, putFields);
    const { revision } = await this.runTxn({ ops: [{ op: "put", key, value, ttlMs }] }, options);
    return { revision };
  }

  /**
   * Lists entries in the order of their keys' UTF-8 bytes. They are fetched in pages, each read at one instant and with its
   * own deadline, so a list of several pages is not a snapshot.
   */
  list(options: ListOptions = {}): EntryList {
    return entryListOf(this.name, () => this.#pages(options), entryIn);
  }

  /** Lists keys as `list` does, without sending their values. */
  keys(options: ListOptions = {}): EntryList<string> {
    return entryListOf(
      this.name,
      () => this.#pages(options, true),
      (json) => textIn(fieldsIn(json).key),
    );
  }

  /** Counts the keys that `list` would give. Beyond one page, of 2,000 keys or 1 MiB, the count is not of one instant. */
  @namesPartition
  async count(options: ListOptions = {}): Promise<number> {
    const { prefix, start, end, limit } = checkFields("the options", options, listFields);
    const fields = { type: "count", prefix, start, end, limit: limit === Infinity ? undefined : limit };
    return numberIn((await this.#run(fields, options, false)).count);
  }

  /** Starts to watch for changes. It throws only for a bad argument; every other failure is thrown by its loop. */
  watch(options: WatchOptions = {}): Watch {
    try {
      const { key, prefix = "", afterRevision = 0 } = checkFields("the options", options, watchFields);
      if (key !== undefined && options.prefix !== undefined)
        throw new InvalidArgumentError("a watch takes a key or a prefix, not both");
      if (key !== undefined || checkText("prefix", prefix) !== "") checkKeyText(key ?? prefix);
      checkInteger("afterRevision", afterRevision, 0);
      return new Watch(this.#calls, this.name, options);
    } catch (error) {
      return rethrowInPartition(this.name, error);
    }
  }

  /** Reports the partition's leader, copies, size and policy. Resolves with undefined if it does not exist. */
  @namesPartition
  async describe(options: CallOptions = {}): Promise<PartitionDescription | undefined> {
    const fields = { type: "describe", partition: this.name };
    const description = await this.#calls.run(fields, checkFields("the options", options, callFields));
    return isDescription(description) ? description : undefined;
  }

  /**
   * Runs `body` as a serializable transaction, and resolves with its result. After a conflict `body` runs again, so it
   * should have no other side effects. Fails with `CONFLICT` if no run has succeeded by the deadline.
   */
  @namesPartition
  async transact<T>(body: (tx: PartitionTransaction) => T | Promise<T>, options: TransactOptions = {}): Promise<T> {
    const { checks = [], ...call } = checkFields("the options", options, [...callFields, "checks"]);
    txnJson({ checks });
    this.#calls.checkOpen(call);
    const step = this.#calls.shareDeadline(call);
    const txn = async (request: Txn): Promise<TxnResult> => {
      const result = await this.txn({ ...request, checks: [...checks, ...(request.checks ?? [])] }, step());
      const given = result.ok || checks.length === 0 ? undefined : await this.txn({ checks }, step());
      // A failed read passes through the caller's function, whose errors are left as they are.
      return given?.ok === false ? rethrowInPartition(this.name, givenCheckFailed(given.failedCheck)) : result;
    };
    const reach = { txn, list: (range: ListOptions) => this.list({ ...range, ...step() }) };
    checkBody(body);
    return transact((tx) => body(tx.partition(this.name)), step, {
      reach: () => reach,
      commit: ([part]) => txn(part?.txn ?? {}),
    });
  }

  protected async runTxn(txn: Txn, options: ReadOptions): Promise<TxnResult> {
    const { checks, ops } = txnJson(txn);
    const isWrite = ops.some(({ op }) => op !== "get");
    const result = await this.#run({ type: "txn", checks, ops }, options, isWrite);
    return { ...txnResultIn(result), revision: numberIn(result.revision) };
  }

  protected async deleteStep(options: DeleteRangeOptions, from: string | undefined): Promise<DeletedStep> {
    const fields = { type: "deleteRange", ...checkDeletedBounds(options), all: options.all, from };
    const { deleted, revision, next } = await this.#run(fields, options, true);
    return { deleted: numberIn(deleted), revision: numberIn(revision), next: next === null ? next : textIn(next) };
  }

  async *#pages(options: ListOptions, keysOnly?: true): AsyncGenerator<{ revision: number; entries: unknown[] }, void> {
    const { prefix, start, end, reverse, limit = Infinity } = checkFields("the options", options, listFields);
    let left = limit === Infinity ? limit : checkInteger("limit", limit, 0);
    // Only the first page counts as use of the partition. A limit of 0 still fetches one, to learn the revision.
    for (let after: unknown, call = options; ; call = { ...options, follow: false }) {
      const range = { prefix, start, end, reverse, after, limit: Math.max(1, Math.min(left, limits.pageEntries)) };
      const page = await this.#run({ type: "list", ...range, keysOnly }, call, false);
      const entries = listIn(page.entries).slice(0, left);
      yield { revision: numberIn(page.revision), entries };
      [after, left] = [page.next, left - entries.length];
      if (after === null || left === 0) return;
    }
  }

  /** A stale read that is older than what this client has seen, as after a change of node, is repeated at the leader. */
  async #run(given: Fields, options: ReadOptions, isWrite: boolean): Promise<Fields> {
    const [calls, partition] = [this.#calls, this.name];
    const fields = { partition, follow: checkFollow(options) ?? this.#follow, ...given };
    const [seen, isStaleRead, next] = [calls.seen.of(partition), isStale(options), calls.shareDeadline(options)];
    if (isStaleRead && seen < Infinity) {
      const result = fieldsIn(await calls.run({ ...fields, consistency: "stale" }, options));
      calls.seen.note(partition, numberIn(result.revision), false);
      if (numberIn(result.revision) >= seen) return result;
    }
    const result = fieldsIn(
      await (isStaleRead
        ? calls.run({ ...fields, follow: false }, next())
        : calls.run(fields, options, isWrite ? partition : undefined)),
    );
    calls.seen.note(partition, numberIn(result.revision), true);
    return result;
  }
}
