import { ConflictError, DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { Page, KeyRange } from "../kv/commands.js";
import { randomToken } from "../base/environment.js";
import { systemRandom } from "../base/system.js";
import {
  callFields,
  checkChoices,
  checkFields,
  checkKeptTtl,
  checkLabel,
  checkName,
  checkPlace,
  checkRange,
  checkTxn,
  checkWatch,
  isStale,
  putFields,
  readFields,
  checkFollow,
} from "./arguments.js";
import { callDestroy, callList, callTxn, withFollow, type DataCaller } from "../rpc/data-calls.js";
import { StoredEntry } from "../rpc/entry.js";
import { namesPartition, rethrowIn } from "./error-context.js";
import { ChangeReader } from "./change-reader.js";
import { Group } from "./recipes/group.js";
import { obtain } from "./recipes/keep-alive.js";
import { Lock } from "./recipes/lock.js";
import { describe, elect, order, verify } from "./admin-calls.js";
import type { Session } from "./session.js";
import { transact } from "./transact.js";
import type {
  CallOptions,
  Entry,
  EntryList,
  JoinOptions,
  ListOptions,
  LockOptions,
  Operation,
  OperationResult,
  PartitionDescription,
  PartitionOptions,
  PolicyChoices,
  PutOptions,
  ReadOptions,
  Transaction,
  TransactOptions,
  Txn,
  TxnResult,
  Value,
  Verification,
  WatchOptions,
} from "./types.js";
import { Watch } from "./watch.js";

const burialMsMax = 2000;

/** The pages of `range`, fetched one at a time. However many there are, the leader counts them as one read. */
export async function* pagesOf(
  session: Session,
  name: ByteString,
  range: KeyRange,
  options: ReadOptions,
): AsyncGenerator<Page, void> {
  const stale = isStale(options);
  let { follow } = options;
  // Even a list of no keys has a revision.
  for (let rest = range.limit > 0 ? range : { ...range, end: "", limit: 1 }; rest.limit > 0;) {
    const page = await session.run<Page>(options, (timeoutMs, done) =>
      callList(session.wire.caller, name, rest, { timeoutMs, stale, follow }, done),
    );
    follow = false;
    yield page;
    const last = page.entries.at(-1)?.key;
    if (!page.more || last === undefined) return;
    rest = {
      ...rest,
      ...(rest.reverse ? { end: last } : { start: last + "\0" }),
      limit: rest.limit - page.entries.length,
    };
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
  readonly #follow: boolean;

  /** Use `client.partition`. */
  constructor(session: Session, name: string, options: PartitionOptions = {}) {
    this.#name = checkName(name);
    this.#follow = checkFollow(checkFields("the options", options, ["follow"])) ?? session.follow;
    this.name = name;
    this.#session = session;
  }

  @namesPartition
  async get(key: string, options: ReadOptions = {}): Promise<Entry | undefined> {
    checkFields("the options", options, readFields);
    return resultIn(await this.#txn({ ops: [{ op: "get", key }] }, options, isStale(options)), "get").entry;
  }

  /** A put without `ttlMs` ends the key's expiry. */
  @namesPartition
  async put(key: string, value: Value, options: PutOptions = {}): Promise<{ revision: number }> {
    const { ttlMs } = checkFields("the options", options, putFields);
    const { revision } = await this.#txn({ ops: [{ op: "put", key, value, ttlMs }] }, options, false);
    return { revision };
  }

  @namesPartition
  async delete(key: string, options: CallOptions = {}): Promise<{ deleted: boolean; revision: number }> {
    const result = await this.txn({ ops: [{ op: "delete", key }] }, options);
    return { deleted: resultIn(result, "delete").deleted, revision: result.revision };
  }

  /** An absent key counts as 0. The value is stored as decimal text, and must stay a safe integer. Its expiry stays. */
  @namesPartition
  async increment(key: string, by = 1, options: CallOptions = {}): Promise<{ value: number; revision: number }> {
    const result = await this.txn({ ops: [{ op: "increment", key, by }] }, options);
    return { value: resultIn(result, "increment").value, revision: result.revision };
  }

  /** `entry` is the winner, whichever call wrote it. */
  @namesPartition
  async putIfAbsent(key: string, value: Value, options: PutOptions = {}): Promise<{ created: boolean; entry: Entry }> {
    const { ttlMs } = checkFields("the options", options, putFields);
    const { created, entry } = resultIn(
      await this.#txn({ ops: [{ op: "putIfAbsent", key, value, ttlMs }] }, options, false),
      "putIfAbsent",
    );
    return { created, entry };
  }

  /** Gives the key a new lifetime from now. Its revision stays, and watchers hear nothing. */
  @namesPartition
  async touch(key: string, ttlMs: number, options: CallOptions = {}): Promise<{ found: boolean }> {
    const { found } = resultIn(await this.txn({ ops: [{ op: "touch", key, ttlMs }] }, options), "touch");
    return { found };
  }

  /** Entries in the order of their keys' UTF-8. Each page is read at one instant and has its own deadline. */
  list(options: ListOptions = {}): EntryList {
    const { name } = this;
    let revision: number | undefined;
    const pages = (): AsyncGenerator<Page, void> =>
      pagesOf(this.#session, this.#name, checkRange(options), { ...options, follow: this.#follows(options) });
    async function* entries(): AsyncGenerator<Entry, void> {
      try {
        for await (const page of pages()) {
          revision ??= page.revision;
          for (const stored of page.entries) yield new StoredEntry(fromByteString(stored.key), stored);
        }
      } catch (error) {
        rethrowIn(name, error);
      }
    }
    const get = (): number => {
      if (revision === undefined)
        throw new InvalidArgumentError("a list has its revision only once its loop has begun");
      return revision;
    };
    return Object.defineProperty(entries(), "revision", { get }) as EntryList;
  }

  /** Begins at once. It throws only for a bad argument; every other failure comes from the loop. */
  watch(options: WatchOptions = {}): Watch {
    try {
      const { range, after } = checkWatch(options);
      return new Watch(this.#session, new ChangeReader(this.#callerFor(options), this.#name, range, after), options);
    } catch (error) {
      return rethrowIn(this.name, error);
    }
  }

  /** Waits its turn, first come first served. It fails with `CONFLICT` if that has not come by the deadline. */
  @namesPartition
  async lock(name: string, options: LockOptions = {}): Promise<Lock> {
    const session = this.#session;
    const ttlMs = checkKeptTtl(checkFields("the options", options, putFields).ttlMs);
    const contender = {
      lock: checkLabel("a lock's name", name),
      id: randomToken(systemRandom, 16),
      ttlMs,
      timeoutMs: session.timeoutOf(options),
    };
    return obtain(session, Lock.take(session, this.#callerFor(options), this.#name, contender), options);
  }

  /** Joins the group of that name in this partition. */
  @namesPartition
  async join(name: string, options: JoinOptions = {}): Promise<Group> {
    const session = this.#session;
    const { member = randomToken(systemRandom, 12), ttlMs } = checkFields("the options", options, [
      ...putFields,
      "member",
    ]);
    const applicant = {
      group: checkLabel("a group's name", name),
      member: checkLabel("a member's name", member),
      ttlMs: checkKeptTtl(ttlMs),
      timeoutMs: session.timeoutOf(options),
    };
    return obtain(session, Group.join(session, this.#callerFor(options), this.#name, applicant), options);
  }

  /** Runs the operations in order and atomically, if every check holds. */
  @namesPartition
  async txn(txn: Txn, options: CallOptions = {}): Promise<TxnResult> {
    return this.#txn(txn, checkFields("the options", options, callFields), false);
  }

  /** A serializable transaction. `body` runs again after a conflict, so it should have no other effects. */
  @namesPartition
  async transact<T>(body: (transaction: Transaction) => T | Promise<T>, options: TransactOptions = {}): Promise<T> {
    const { checks = [], ...call } = checkFields("the options", options, [...callFields, "checks"]);
    this.#session.checkOpen(call);
    checkTxn({ checks });
    return transact(body, this.#session.budget(call), async (txn, step) => {
      const result = await this.txn({ ...txn, checks: [...checks, ...(txn.checks ?? [])] }, step);
      if (result.ok || checks.length === 0 || (await this.txn({ checks }, step)).ok) return result;
      throw new ConflictError("a check that the transaction was given does not hold");
    });
  }

  /** Undefined if the partition does not exist. */
  @namesPartition
  async describe(options: CallOptions = {}): Promise<PartitionDescription | undefined> {
    return (await describe(this.#session, this.#name, options)).description;
  }

  /** Creates it in the client's zone, with `policy` laid over that of the rule for its name. One that exists is left as it is. */
  @namesPartition
  async create(policy: PolicyChoices = {}, options: CallOptions = {}): Promise<{ created: boolean }> {
    const { created } = await describe(this.#session, this.#name, options, checkChoices(policy));
    return { created };
  }

  /** Deletes the partition with all its keys. A later write creates a new one, whose revisions go on from here. */
  @namesPartition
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
  @namesPartition
  async moveTo(zone: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "move", zone: checkPlace("zone", zone) }, options);
  }

  /** Makes `node` the leader without an election. The replicas stay where they are. */
  @namesPartition
  async handoff(node: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "handoff", node: checkPlace("node", node) }, options);
  }

  /** Makes `node` the leader by an election, with replicas near it. The old leader need not be up. */
  @namesPartition
  async elect(node: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return elect(this.#session, this.#name, checkPlace("node", node), options);
  }

  @namesPartition
  async moveLeaderZone(zone: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "leaderZone", zone: checkPlace("zone", zone) }, options);
  }

  /** Changes the given fields of the policy, and resolves when the replicas and the electorate meet it. */
  @namesPartition
  async update(policy: PolicyChoices, options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "update", choices: checkChoices(policy) }, options);
  }

  /** Resolves when one intent is left, and the nodes that are up have dropped the copies that are not needed. */
  @namesPartition
  async collect(options: CallOptions = {}): Promise<PartitionDescription> {
    return order(this.#session, this.#name, { kind: "collect" }, options);
  }

  /** Has every copy read all its rows and compares them. A damaged one is repaired. Undefined if there is no partition. */
  @namesPartition
  async verify(options: CallOptions = {}): Promise<Verification | undefined> {
    return verify(this.#session, this.#name, options);
  }

  #txn(txn: Txn, options: CallOptions, stale: boolean): Promise<TxnResult> {
    const { caller } = this.#session.wire;
    return this.#session.run(options, (timeoutMs, done) =>
      callTxn(caller, this.#name, checkTxn(txn), { timeoutMs, stale, follow: this.#follows(options) }, done),
    );
  }

  #follows(options: CallOptions): boolean {
    return checkFollow(options) ?? this.#follow;
  }

  #callerFor(options: CallOptions): DataCaller {
    return withFollow(this.#session.wire.caller, this.#follows(options));
  }
}
