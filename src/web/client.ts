import { UnavailableError } from "../base/errors.js";
import { callFields, checkFields, checkFollow, checkText } from "../sdk/basic-arguments.js";
import type { ClientTransaction, ClientTxn, ClientTxnResult } from "../sdk/transaction-types.js";
import type { CallOptions, NewPartitionOptions, PartitionOptions } from "../sdk/types.js";
import { Calls } from "./calls.js";
import { Connection } from "./connection.js";
import { fieldsIn, txnJson, txnResultIn } from "./json.js";
import { settingsOf } from "./options.js";
import { Partition } from "./partition.js";
import { checkBody, transact } from "./transact.js";
import type { ConnectOptions } from "./types.js";

/** A connection to a cluster, from `connect`. It serves any number of partitions and calls, so a page needs only one. */
export class Client implements AsyncDisposable {
  readonly #calls: Calls;

  /** Use `connect`. */
  constructor(calls: Calls) {
    this.#calls = calls;
  }

  /** The node that the client uses, or has used last. */
  get node(): string {
    return this.#calls.connection.link?.node ?? "";
  }

  /** That node's zone. Partitions that the client creates start there, and partitions that follow it move there. */
  get zone(): string {
    return this.#calls.connection.link?.zone ?? "";
  }

  /** Whether its WebSocket is open now. If it is not, the next call opens one, and so does any open watch. */
  get connected(): boolean {
    return this.#calls.connection.link?.error === undefined;
  }

  /** Returns a handle on the partition, which need not exist. This does no I/O. */
  partition(name: string, options: PartitionOptions = {}): Partition {
    return new Partition(this.#calls, name, options);
  }

  /**
   * Runs operations in up to 32 partitions atomically, if every check holds. A failed check gives `ok: false`, not an error. A
   * device's token is for one partition, so several need a user's token.
   */
  async txn(txn: ClientTxn, options: CallOptions = {}): Promise<ClientTxnResult> {
    return this.#runTxn(txn, checkFields("the options", options, callFields));
  }

  /**
   * Runs `body` as one strictly serializable transaction over up to 32 partitions, and resolves with its result. After a
   * conflict `body` runs again, so it should have no other side effects.
   */
  async transact<T>(body: (tx: ClientTransaction) => T | Promise<T>, options: CallOptions = {}): Promise<T> {
    this.#calls.checkOpen(checkFields("the options", options, callFields));
    checkBody(body);
    const step = this.#calls.shareDeadline(options);
    return transact(body, step, {
      reach: (name) => {
        const partition = this.partition(name, { follow: false });
        return { txn: (txn) => partition.txn(txn, step()), list: (range) => partition.list({ ...range, ...step() }) };
      },
      commit: (parts) => {
        const checks = parts.flatMap(({ name, txn }) => txn.checks.map((check) => ({ ...check, partition: name })));
        const ops = parts.flatMap(({ name, txn }) => txn.ops.map((operation) => ({ ...operation, partition: name })));
        const byDefault = options.follow ?? (parts.length === 1 && this.#calls.connection.settings.follow);
        const followed = parts.filter(({ follow = byDefault }) => follow).map(({ name }) => name);
        return this.#runTxn({ checks, ops }, { ...step(), follow: false }, followed);
      },
    });
  }

  /**
   * Creates a partition in the node's zone under a generated name, and returns a handle on it. A token for one partition does not
   * allow this. An attempt whose answer is lost may leave an empty partition behind.
   */
  async newPartition(options: Omit<NewPartitionOptions, "policy"> = {}): Promise<Partition> {
    const { prefix = "" } = checkFields("the options", options, [...callFields, "prefix"]);
    const follow = checkFollow(options);
    const { name } = fieldsIn(
      await this.#calls.run({ type: "newPartition", prefix: checkText("prefix", prefix) }, options),
    );
    if (typeof name !== "string") throw new UnavailableError("the node's answer has no name");
    return this.partition(name, { follow });
  }

  /** Closes the connection. Open calls fail with `CLOSED`, or with `OUTCOME_UNKNOWN` if they are writes that were sent. */
  close(): Promise<void> {
    this.#calls.connection.close();
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #runTxn(txn: ClientTxn, options: CallOptions, followed?: string[]): Promise<ClientTxnResult> {
    const calls = this.#calls;
    const { checks, ops } = txnJson(txn);
    const follow = checkFollow(options) ?? (calls.connection.settings.follow && undefined);
    const isWrite = ops.some(({ op }) => op !== "get");
    const fields = { type: "txnAcross", checks, ops, follow, followed };
    const result = txnResultIn(await calls.run(fields, options, isWrite ? "" : undefined));
    // The result names no revisions, so the next stale read of these partitions must go to their leaders.
    for (const { partition } of [...checks, ...ops]) calls.seen.note(String(partition), Infinity, true);
    return result;
  }
}

/** Connects to the nearest of the nodes, and resolves once it has accepted the token. */
export async function connect(options: ConnectOptions): Promise<Client> {
  const calls = new Calls(new Connection(settingsOf(options)));
  try {
    await calls.connect({ signal: options.signal });
  } catch (error) {
    calls.connection.close();
    throw error;
  }
  return new Client(calls);
}
