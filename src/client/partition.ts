import { DPaxosError, UnavailableError } from "../errors.js";
import { fromByteString, type ByteString } from "../kv/byte-string.js";
import type { Page, Range } from "../kv/commands.js";
import {
  callFields,
  checkChoices,
  checkFields,
  checkName,
  checkRange,
  checkText,
  checkTxn,
  isStale,
  readFields,
} from "./arguments.js";
import { callDestroy, callList, callTxn } from "./calls.js";
import { StoredEntry } from "./entry.js";
import { describe, elect, order, verify } from "./operations.js";
import type { Session } from "./session.js";
import { transact } from "./transact.js";
import type {
  CallOptions,
  Entry,
  ListOptions,
  Operation,
  OperationResult,
  PartitionDescription,
  PolicyChoices,
  ReadOptions,
  Transaction,
  Txn,
  TxnResult,
  Value,
  Verification,
} from "./types.js";

const burialMsMax = 2000;

/** The entries in `range`, fetched a page at a time. */
export async function* entriesIn(
  session: Session,
  name: ByteString,
  range: Range,
  options: ReadOptions,
): AsyncGenerator<Page["entries"][number], void> {
  const stale = isStale(options);
  for (let rest = range; rest.limit > 0;) {
    const { entries, more } = await session.run<Page>(options, (timeoutMs, done) =>
      callList(session.wire.caller, name, rest, { timeoutMs, stale }, done),
    );
    yield* entries;
    const last = entries.at(-1)?.key;
    if (!more || last === undefined) return;
    rest = { ...rest, ...(rest.reverse ? { end: last } : { start: last + "\0" }), limit: rest.limit - entries.length };
  }
}

function resultIn<Op extends Operation["op"]>({ results }: TxnResult, op: Op): Extract<OperationResult, { op: Op }> {
  const result = results.find((each): each is Extract<OperationResult, { op: Op }> => each.op === op);
  if (!result) throw new UnavailableError(`a node's answer lacks the result of the ${op}`);
  return result;
}

/**
 * A handle on one partition, which need not exist: the first write creates it, and until then it reads as empty.
 * Every call is retried across failover and moves until its deadline, and a write takes effect once.
 */
export class Partition {
  readonly name: string;
  readonly #session: Session;
  readonly #name: ByteString;

  /** Use `client.partition`. */
  constructor(session: Session, name: string) {
    this.#name = checkName(name);
    this.name = name;
    this.#session = session;
  }

  async get(key: string, options: ReadOptions = {}): Promise<Entry | undefined> {
    checkFields("the options", options, readFields);
    return resultIn(await this.#txn({ ops: [{ op: "get", key }] }, options, isStale(options)), "get").entry;
  }

  async put(key: string, value: Value, options: CallOptions = {}): Promise<{ revision: number }> {
    const { revision } = await this.txn({ ops: [{ op: "put", key, value }] }, options);
    return { revision };
  }

  async delete(key: string, options: CallOptions = {}): Promise<{ deleted: boolean; revision: number }> {
    const result = await this.txn({ ops: [{ op: "delete", key }] }, options);
    return { deleted: resultIn(result, "delete").deleted, revision: result.revision };
  }

  /** An absent key counts as 0. The value is stored as decimal text, and must stay a safe integer. */
  async increment(key: string, by = 1, options: CallOptions = {}): Promise<{ value: number; revision: number }> {
    const result = await this.txn({ ops: [{ op: "increment", key, by }] }, options);
    return { value: resultIn(result, "increment").value, revision: result.revision };
  }

  /** `entry` is the winner, whichever call wrote it. */
  async putIfAbsent(key: string, value: Value, options: CallOptions = {}): Promise<{ created: boolean; entry: Entry }> {
    const { created, entry } = resultIn(
      await this.txn({ ops: [{ op: "putIfAbsent", key, value }] }, options),
      "putIfAbsent",
    );
    return { created, entry };
  }

  /** Entries in the order of their keys' UTF-8. Each page is read at one instant and has its own deadline. */
  async *list(options: ListOptions = {}): AsyncGenerator<Entry, void> {
    for await (const stored of entriesIn(this.#session, this.#name, checkRange(options), options)) {
      yield new StoredEntry(fromByteString(stored.key), stored);
    }
  }

  /** Runs the operations in order and atomically, if every check holds. */
  async txn(txn: Txn, options: CallOptions = {}): Promise<TxnResult> {
    return this.#txn(txn, checkFields("the options", options, callFields), false);
  }

  /** A serializable transaction. `body` runs again after a conflict, so it should have no other effects. */
  async transact<T>(body: (transaction: Transaction) => T | Promise<T>, options: CallOptions = {}): Promise<T> {
    this.#session.checkOpen(checkFields("the options", options, callFields));
    return transact(body, this.#session.budget(options), (txn, step) => this.txn(txn, step));
  }

  /** Undefined if the partition does not exist. */
  async describe(options: CallOptions = {}): Promise<PartitionDescription | undefined> {
    return (await describe(this.#session, this.#name, options)).description;
  }

  /** Creates it in the client's zone, with `policy` laid over the cluster file's. One that exists is left as it is. */
  async create(policy: PolicyChoices = {}, options: CallOptions = {}): Promise<{ created: boolean }> {
    const { created } = await describe(this.#session, this.#name, options, checkChoices(policy));
    return { created };
  }

  /** Deletes the partition with all its keys. A later write creates a new one, whose revisions go on from here. */
  async destroy(options: CallOptions = {}): Promise<{ deleted: boolean }> {
    const session = this.#session;
    const budget = session.budget(options);
    const result = await session.run<{ deleted: boolean }>(options, (timeoutMs, done) =>
      callDestroy(session.wire.caller, this.#name, { timeoutMs }, done),
    );
    if (!result.deleted) return result;
    // It is deleted whatever comes of this, which only gives the directory the time to strike it off its list.
    await this.describe({ ...options, timeoutMs: Math.min(budget().timeoutMs, burialMsMax) }).catch(
      (error: unknown) => {
        if (!(error instanceof DPaxosError)) throw error;
      },
    );
    return result;
  }

  /** Resolves when the data, the leader and the Leader Zone are all in `zone`. The partition serves throughout. */
  async moveTo(zone: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "move", zone: checkText("the zone", zone) }, options);
  }

  /** Makes `node` the leader without an election. The replicas stay where they are. */
  async handoff(node: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "handoff", node: checkText("the node", node) }, options);
  }

  /** Makes `node` the leader by an election, with replicas near it. The old leader need not be up. */
  async elect(node: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return elect(this.#session, this.#name, checkText("the node", node), options);
  }

  async moveLeaderZone(zone: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "leaderZone", zone: checkText("the zone", zone) }, options);
  }

  /** Changes the given fields of the policy, and resolves when the replicas and the electorate meet it. */
  async update(policy: PolicyChoices, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "update", choices: checkChoices(policy) }, options);
  }

  /** Resolves when one intent is left, and the nodes that are up have dropped the copies that are not needed. */
  collect(options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "collect" }, options);
  }

  /** Has every copy read all its rows and compares them. A damaged one is repaired. Undefined if there is no partition. */
  verify(options: CallOptions = {}): Promise<Verification | undefined> {
    return verify(this.#session, this.#name, options);
  }

  #txn(txn: Txn, options: CallOptions, stale: boolean): Promise<TxnResult> {
    const { caller } = this.#session.wire;
    return this.#session.run(options, (timeoutMs, done) =>
      callTxn(caller, this.#name, checkTxn(txn), { timeoutMs, stale }, done),
    );
  }
}
