import { ConflictError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { callFields, checkFields, putFields, readFields } from "./basic-arguments.js";
import { namesPartition, rethrowInPartition } from "./error-context.js";
import { jsonText } from "./json-values.js";
import { deleteInSteps } from "./range-deletion.js";
import type { DeletedStep } from "../rpc/data-calls.js";
import type { TransactionList } from "./transaction-types.js";
import type {
  CallOptions,
  DeleteRangeOptions,
  GetJsonOptions,
  IncrementOptions,
  ReadOptions,
  Entry,
  EntryList,
  Operation,
  OperationResult,
  PutOptions,
  Txn,
  TxnResult,
  Value,
} from "./types.js";
import type { EnqueueOptions } from "./message-operations.js";

function resultIn<Op extends Operation["op"]>({ results }: TxnResult, op: Op): Extract<OperationResult, { op: Op }> {
  const result = results.find((each): each is Extract<OperationResult, { op: Op }> => each.op === op);
  if (!result) throw new UnavailableError(`a node's answer lacks the result of the ${op}`);
  return result;
}

/** The calls of a partition's handle that are built on a transaction. The SDK and `dpaxos/web` each add how one is sent. */
export abstract class BasePartition {
  readonly name: string;

  protected constructor(name: string) {
    this.name = name;
  }

  abstract get(key: string, options?: ReadOptions): Promise<Entry | undefined>;
  abstract put(key: string, value: Value, options?: PutOptions): Promise<{ revision: number }>;

  /** Reads a key, and parses it as `entry.json` does. Resolves with undefined if it is absent. */
  @namesPartition
  async getJson<T = unknown>(key: string, options: GetJsonOptions<T> = {}): Promise<T | undefined> {
    const { schema, ...read } = checkFields("the options", options, [...readFields, "schema"]);
    return (await this.get(key, read))?.json(schema);
  }

  /** Writes the value's JSON. It refuses what JSON cannot hold, such as undefined, NaN or a `Map`. */
  @namesPartition
  async putJson(key: string, value: unknown, options: PutOptions = {}): Promise<{ revision: number }> {
    return this.put(key, jsonText(value), options);
  }

  /**
   * Deletes the keys of a range, from the lowest up, in steps of 1,000. Each step is atomic and takes effect once, but the whole
   * is not atomic if it has several. After `OUTCOME_UNKNOWN` a first part of the range may be deleted, so call it again.
   */
  @namesPartition
  async deleteRange(options: DeleteRangeOptions): Promise<{ deleted: number; revision: number }> {
    // Only the first step counts as use of the partition.
    return deleteInSteps((from) => this.deleteStep(from === undefined ? options : { ...options, follow: false }, from));
  }

  /** Deletes a key. `deleted` is false if it was absent. */
  @namesPartition
  async delete(key: string, options: CallOptions = {}): Promise<{ deleted: boolean; revision: number }> {
    const result = await this.txn({ ops: [{ op: "delete", key }] }, options);
    return { deleted: resultIn(result, "delete").deleted, revision: result.revision };
  }

  /**
   * Adds `by` to a counter atomically, and resolves with the new value. An absent key counts as 0. The value is stored
   * as decimal text, and must stay a safe integer. The expiry of a key that exists does not change.
   */
  @namesPartition
  async increment(key: string, by = 1, options: IncrementOptions = {}): Promise<{ value: number; revision: number }> {
    const { ttlMs } = checkFields("the options", options, putFields);
    const result = await this.runTxn({ ops: [{ op: "increment", key, by, ttlMs }] }, options);
    return { value: resultIn(result, "increment").value, revision: result.revision };
  }

  /**
   * Writes a key unless it exists. `entry` is what the key holds afterwards, whether this call or an earlier one wrote
   * it.
   */
  @namesPartition
  async putIfAbsent(key: string, value: Value, options: PutOptions = {}): Promise<{ created: boolean; entry: Entry }> {
    const { ttlMs } = checkFields("the options", options, putFields);
    const { created, entry } = resultIn(
      await this.runTxn({ ops: [{ op: "putIfAbsent", key, value, ttlMs }] }, options),
      "putIfAbsent",
    );
    return { created, entry };
  }

  /** Makes a key expire `ttlMs` from now. Its revision does not change, and watches see no change. */
  @namesPartition
  async touch(key: string, ttlMs: number, options: CallOptions = {}): Promise<{ found: boolean }> {
    const { found } = resultIn(await this.txn({ ops: [{ op: "touch", key, ttlMs }] }, options), "touch");
    return { found };
  }

  /**
   * Adds a message to a queue. It is stored in this partition, and delivered to one of the queue's consumers once `delayMs` has
   * passed. `created` is false if a message with that `id` is there already.
   */
  @namesPartition
  async enqueue(
    queue: string,
    value: Value,
    options: EnqueueOptions & CallOptions = {},
  ): Promise<{ id: string; created: boolean }> {
    const { delayMs, id: given } = checkFields("the options", options, [...callFields, "delayMs", "id"]);
    const { id, created } = resultIn(
      await this.runTxn({ ops: [{ op: "enqueue", queue, value, delayMs, id: given }] }, options),
      "enqueue",
    );
    return { id, created };
  }

  /** Removes a message, whatever its status. A consumer may be working on it already. */
  @namesPartition
  async cancel(id: string, options: CallOptions = {}): Promise<{ cancelled: boolean }> {
    return { cancelled: resultIn(await this.txn({ ops: [{ op: "cancel", id }] }, options), "cancel").cancelled };
  }

  /** Has a failed message delivered again, with all its attempts. */
  @namesPartition
  async requeue(id: string, options: CallOptions = {}): Promise<{ requeued: boolean }> {
    return { requeued: resultIn(await this.txn({ ops: [{ op: "requeue", id }] }, options), "requeue").requeued };
  }

  /**
   * Runs the operations in order and atomically, if every check holds. A failed check gives `ok: false`, not an error.
   */
  @namesPartition
  async txn(txn: Txn, options: CallOptions = {}): Promise<TxnResult> {
    return this.runTxn(txn, checkFields("the options", options, callFields));
  }

  protected abstract runTxn(txn: Txn, options: CallOptions): Promise<TxnResult>;
  protected abstract deleteStep(options: DeleteRangeOptions, from: string | undefined): Promise<DeletedStep>;
}

/** Makes a list from its pages. They are asked for once its loop begins. */
export function entryListOf<Stored, Item>(
  partition: string,
  pages: () => AsyncIterable<{ revision: number; entries: Stored[] }>,
  entryOf: (stored: Stored) => Item,
): EntryList<Item> {
  let revision: number | undefined;
  async function* entries(): AsyncGenerator<Item, void> {
    try {
      for await (const page of pages()) {
        revision ??= page.revision;
        for (const stored of page.entries) yield entryOf(stored);
      }
    } catch (error) {
      rethrowInPartition(partition, error);
    }
  }
  const get = (): number => {
    if (revision === undefined) throw new InvalidArgumentError("a list has its revision only once its loop has begun");
    return revision;
  };
  return Object.defineProperty(entries(), "revision", { get }) as EntryList<Item>;
}

/** Makes the result of a list in a transaction fit for `for await` too. */
export function transactionListOf(entries: Promise<Entry[]>): TransactionList {
  return Object.assign(entries, {
    async *[Symbol.asyncIterator](): AsyncGenerator<Entry, void> {
      yield* await entries;
    },
  });
}

/** The error of `transact` when the check at that index of its option `checks` fails. */
export function givenCheckFailed(index: number | undefined): ConflictError {
  const which = index === undefined ? "" : `: checks[${index}]`;
  return new ConflictError(`a check that the transaction was given does not hold${which}`);
}
