import { fromByteString, type ByteString } from "../base/byte-string.js";
import { randomToken } from "../base/environment.js";
import { systemRandom } from "../base/system.js";
import {
  callFields,
  checkFields,
  checkKey,
  checkLeaseTtl,
  checkLabel,
  checkName,
  checkPlace,
  checkPut,
  checkRange,
  checkTxn,
  checkWatch,
  isStale,
  putFields,
  readFields,
  checkFollow,
} from "./arguments.js";
import {
  callGet,
  callPut,
  entryOf,
  withFollow,
  type Callback,
  type DataRpc,
  type DeletedStep,
} from "../rpc/data-calls.js";
import type { PendingCall } from "../rpc/pending-call.js";
import { namesPartition, rethrowInPartition } from "./error-context.js";
import { BasePartition, entryListOf } from "./base-partition.js";
import { ChangeReader } from "./change-reader.js";
import { checkPolicy } from "./cluster-version.js";
import { destroy, erase } from "./deletion.js";
import { Group } from "./recipes/group.js";
import { awaitAcquisition } from "./recipes/keep-alive.js";
import { Lock } from "./recipes/lock.js";
import { describe, elect, runAdminOperation, verify } from "./admin-calls.js";
import type { Session } from "./session.js";
import type {
  CallOptions,
  DeleteRangeOptions,
  DestroyOptions,
  DestroyResult,
  Entry,
  EntryList,
  JoinOptions,
  ListOptions,
  LockOptions,
  PartitionDescription,
  PartitionOptions,
  PolicyChoices,
  PutOptions,
  ReadOptions,
  TransactOptions,
  Txn,
  TxnResult,
  Value,
  Verification,
  WatchOptions,
} from "./types.js";
import { Watch } from "./watch.js";
import { transactIn } from "./transact.js";
import type { PartitionTransaction } from "./transaction-types.js";
import { pagesOf } from "./pages.js";
import { countKeys, deleteStep } from "./ranges.js";
import { runTxn } from "./txn.js";
import type { MessagesOptions, StoredMessage } from "./queue-types.js";
import { messagesIn } from "./queues/listing.js";

const partitionFields = ["follow"];

/**
 * A handle on one partition, from `client.partition`. The partition need not exist: the first write creates it, and
 * until then it reads as empty.
 *
 * Every call is retried across failover and moves until its deadline, and a write takes effect at most once. A write
 * that fails with `OUTCOME_UNKNOWN` may have been applied, or may still be.
 *
 * On a secured cluster, `destroy`, `create` with a policy, and the calls from `moveTo` to `verify` need an operator's
 * credentials.
 */
export class Partition extends BasePartition {
  readonly #session: Session;
  readonly #name: ByteString;
  readonly #follow: boolean;

  /** Use `client.partition`. */
  constructor(session: Session, name: string, options: PartitionOptions = {}) {
    super(name);
    this.#name = checkName(name);
    this.#follow = checkFollow(checkFields("the options", options, partitionFields)) ?? session.follow;
    this.#session = session;
  }

  // `get` and `put` are the frequent calls. They are not async, and not built on `txn`, so that each makes one promise.

  /** Reads a key. Resolves with undefined if it is absent. */
  get(key: string, options: ReadOptions = {}): Promise<Entry | undefined> {
    const start = (timeoutMs: number, done: Callback<Entry | undefined>): PendingCall => {
      const stale = isStale(checkFields("the options", options, readFields));
      const call = { timeoutMs, stale, follow: this.#follows(options) };
      return callGet(this.#session.connection.rpc, this.#name, checkKey(key), call, done);
    };
    return this.#session.run(options, start, this.name);
  }

  /**
   * Writes a key, and resolves with the revision of the write. Without `ttlMs`, any expiry that the key had is removed.
   */
  put(key: string, value: Value, options: PutOptions = {}): Promise<{ revision: number }> {
    const start = (timeoutMs: number, done: Callback<{ revision: number }>): PendingCall => {
      const put = checkPut(key, value, checkFields("the options", options, putFields).ttlMs);
      return callPut(
        this.#session.connection.rpc,
        this.#name,
        put,
        { timeoutMs, follow: this.#follows(options) },
        done,
      );
    };
    return this.#session.run(options, start, this.name);
  }

  /**
   * Lists entries in the order of their keys' UTF-8 bytes. They are fetched in pages, each read at one instant and with
   * its own deadline, so a list of several pages is not a snapshot.
   */
  list(options: ListOptions = {}): EntryList {
    return entryListOf(
      this.name,
      () => pagesOf(this.#session, this.#name, checkRange(options), { ...options, follow: this.#follows(options) }),
      (stored) => entryOf(this.#session.connection.rpc, stored.key, stored),
    );
  }

  /** Lists keys as `list` does, without sending their values. */
  keys(options: ListOptions = {}): EntryList<string> {
    return entryListOf(
      this.name,
      () =>
        pagesOf(
          this.#session,
          this.#name,
          { ...checkRange(options), only: "keys" },
          { ...options, follow: this.#follows(options) },
        ),
      ({ key }) => fromByteString(key),
    );
  }

  /** Counts the keys that `list` would give. Beyond one page, of 2,000 keys or 1 MiB, the count is not of one instant. */
  @namesPartition
  async count(options: ListOptions = {}): Promise<number> {
    checkRange(options);
    return (await countKeys(this.#session, this.#name, { ...options, follow: this.#follows(options) })).count;
  }

  /**
   * Starts to watch for changes. It throws only for a bad argument; every other failure is thrown by the loop that
   * reads the watch.
   */
  watch(options: WatchOptions = {}): Watch {
    try {
      const { range, after } = checkWatch(options);
      return new Watch(this.#session, new ChangeReader(this.#rpcFor(options), this.#name, range, after), options);
    } catch (error) {
      return rethrowInPartition(this.name, error);
    }
  }

  /** Lists this partition's messages in a queue, by status and then by time. It leases none, and is not a snapshot. */
  messages(queue: string, options: MessagesOptions = {}): AsyncGenerator<StoredMessage, void> {
    return messagesIn(this.#session, this.#name, queue, options);
  }

  /**
   * Acquires the named lock in this partition. Waiting callers get it in the order in which they asked. Fails with
   * `CONFLICT` if the lock has not come free by the deadline.
   */
  @namesPartition
  async lock(name: string, options: LockOptions = {}): Promise<Lock> {
    const session = this.#session;
    const ttlMs = checkLeaseTtl(checkFields("the options", options, putFields).ttlMs);
    const request = {
      lock: checkLabel("a lock's name", name),
      id: randomToken(systemRandom, 16),
      ttlMs,
      timeoutMs: session.timeoutOf(options),
    };
    return awaitAcquisition(session, Lock.take(session, this.#rpcFor(options), this.#name, request), options);
  }

  /** Joins the named group in this partition. Fails with `CONFLICT` if it has a member of the same name. */
  @namesPartition
  async join(name: string, options: JoinOptions = {}): Promise<Group> {
    const session = this.#session;
    const { member = randomToken(systemRandom, 12), ttlMs } = checkFields("the options", options, [
      ...putFields,
      "member",
    ]);
    const request = {
      group: checkLabel("a group's name", name),
      member: checkLabel("a member's name", member),
      ttlMs: checkLeaseTtl(ttlMs),
      timeoutMs: session.timeoutOf(options),
    };
    return awaitAcquisition(session, Group.join(session, this.#rpcFor(options), this.#name, request), options);
  }

  /**
   * Runs `body` as a serializable transaction, and resolves with its result. After a conflict `body` runs again, so it
   * should have no other side effects. Fails with `CONFLICT` if no run has succeeded by the deadline.
   */
  @namesPartition
  async transact<T>(body: (tx: PartitionTransaction) => T | Promise<T>, options: TransactOptions = {}): Promise<T> {
    return transactIn(this.#session, { name: this.name, follow: this.#follows(options) }, body, options);
  }

  /** Reports the partition's leader, copies, size and policy. Resolves with undefined if it does not exist. */
  @namesPartition
  async describe(options: CallOptions = {}): Promise<PartitionDescription | undefined> {
    return (await describe(this.#session, this.#name, options)).description;
  }

  /**
   * Creates the partition in the client's zone. The fields of `policy` override those of the cluster's rule for its
   * name. A partition that exists is left as it is.
   */
  @namesPartition
  async create(policy: PolicyChoices = {}, options: CallOptions = {}): Promise<{ created: boolean }> {
    const { created } = await describe(
      this.#session,
      this.#name,
      options,
      await checkPolicy(this.#session, policy, options),
    );
    return { created };
  }

  /**
   * Deletes the partition with all its keys. A later write creates a new one, whose revisions go on from here. With `erase`
   * it resolves only when the files of the nodes that are up hold none of its keys or values, also if it was deleted earlier.
   */
  @namesPartition
  async destroy(options: DestroyOptions = {}): Promise<DestroyResult> {
    return destroy(this.#session, this.#name, options);
  }

  /**
   * Erases the partition from the files of the nodes that it has left, and with it the deleted partitions of this name. The
   * partition stays as it is. The deadline and `pendingNodes` are as for `destroy` with `erase`.
   */
  @namesPartition
  async eraseOldCopies(options: CallOptions = {}): Promise<{ pendingNodes: string[] }> {
    return { pendingNodes: await erase(this.#session, this.#name, checkFields("the options", options, callFields)) };
  }

  /**
   * Moves the partition to `zone`, and resolves when its data, its leader and its Leader Zone are all there. The
   * partition keeps serving during the move.
   */
  @namesPartition
  async moveTo(zone: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return runAdminOperation(this.#session, this.#name, { kind: "move", zone: checkPlace("zone", zone) }, options);
  }

  /** Makes `node` the leader without an election. The replicas stay where they are. */
  @namesPartition
  async handoff(node: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return runAdminOperation(this.#session, this.#name, { kind: "handoff", node: checkPlace("node", node) }, options);
  }

  /** Makes `node` the leader by an election, and places the replicas near it. The old leader need not be up. */
  @namesPartition
  async elect(node: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return elect(this.#session, this.#name, checkPlace("node", node), options);
  }

  /** Moves the Leader Zone, whose nodes vote in the partition's elections, to `zone`. The leader and the data stay. */
  @namesPartition
  async moveLeaderZone(zone: string, options: CallOptions = {}): Promise<PartitionDescription> {
    return runAdminOperation(
      this.#session,
      this.#name,
      { kind: "leaderZone", zone: checkPlace("zone", zone) },
      options,
    );
  }

  /** Changes the given fields of the policy, and resolves when the replicas and the electorate meet it. */
  @namesPartition
  async update(policy: PolicyChoices, options: CallOptions = {}): Promise<PartitionDescription> {
    const choices = await checkPolicy(this.#session, policy, options);
    return runAdminOperation(this.#session, this.#name, { kind: "update", choices }, options);
  }

  /**
   * Collects the partition's obsolete intents, which are the records of its earlier sets of replicas. Resolves when one
   * is left, and the nodes that are up have dropped the copies that are no longer needed.
   */
  @namesPartition
  async collect(options: CallOptions = {}): Promise<PartitionDescription> {
    return runAdminOperation(this.#session, this.#name, { kind: "collect" }, options);
  }

  /**
   * Has every copy read all its data, and compares the copies. A damaged copy is repaired. Resolves with undefined if
   * the partition does not exist.
   */
  @namesPartition
  async verify(options: CallOptions = {}): Promise<Verification | undefined> {
    return verify(this.#session, this.#name, options);
  }

  protected runTxn(txn: Txn, options: CallOptions): Promise<TxnResult> {
    const session = this.#session;
    session.checkOpen(options);
    const call = { ...options, follow: this.#follows(options) };
    return runTxn(session, session.connection.rpc, this.#name, checkTxn(txn), call);
  }

  protected deleteStep(options: DeleteRangeOptions, from: string | undefined): Promise<DeletedStep> {
    const session = this.#session;
    session.checkOpen(options);
    return deleteStep(
      session,
      session.connection.rpc,
      this.#name,
      { ...options, follow: this.#follows(options) },
      from,
    );
  }

  #follows(options: CallOptions): boolean {
    return checkFollow(options) ?? this.#follow;
  }

  #rpcFor(options: CallOptions): DataRpc {
    return withFollow(this.#session.connection.rpc, this.#follows(options));
  }
}
