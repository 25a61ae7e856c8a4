import { InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { callFields, checkFields, putFields } from "./basic-arguments.js";
import { namesPartition, rethrowInPartition } from "./error-context.js";
import type {
  CallOptions,
  Entry,
  EntryList,
  Operation,
  OperationResult,
  PutOptions,
  Txn,
  TxnResult,
  Value,
} from "./types.js";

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

  /** Deletes a key. `deleted` is false if it was absent. */
  @namesPartition
  async delete(key: string, options: CallOptions = {}): Promise<{ deleted: boolean; revision: number }> {
    const result = await this.txn({ ops: [{ op: "delete", key }] }, options);
    return { deleted: resultIn(result, "delete").deleted, revision: result.revision };
  }

  /**
   * Adds `by` to a counter atomically, and resolves with the new value. An absent key counts as 0. The value is stored
   * as decimal text, and must stay a safe integer. The key's expiry does not change.
   */
  @namesPartition
  async increment(key: string, by = 1, options: CallOptions = {}): Promise<{ value: number; revision: number }> {
    const result = await this.txn({ ops: [{ op: "increment", key, by }] }, options);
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
   * Runs the operations in order and atomically, if every check holds. A failed check gives `ok: false`, not an error.
   */
  @namesPartition
  async txn(txn: Txn, options: CallOptions = {}): Promise<TxnResult> {
    return this.runTxn(txn, checkFields("the options", options, callFields));
  }

  protected abstract runTxn(txn: Txn, options: CallOptions): Promise<TxnResult>;
}

/** Makes a list from its pages. They are asked for once its loop begins. */
export function entryListOf<Stored>(
  partition: string,
  pages: () => AsyncIterable<{ revision: number; entries: Stored[] }>,
  entryOf: (stored: Stored) => Entry,
): EntryList {
  let revision: number | undefined;
  async function* entries(): AsyncGenerator<Entry, void> {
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
  return Object.defineProperty(entries(), "revision", { get }) as EntryList;
}
