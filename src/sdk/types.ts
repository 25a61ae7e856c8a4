/** The SDK's public types. `src/index.ts` exports everything in this file. */
import type { ErrorCode } from "../base/errors.js";
import type { Policy, PolicyChoices } from "../model/policy.js";
import type { OperationResult, TxnResult } from "../rpc/data-calls.js";
import type { Entry, JsonSchema } from "../rpc/entry.js";
import type { DiskUsage, NodeStatus, PartitionDescription, Verification } from "../wire/reports.js";
import type { MessageOperation } from "./message-operations.js";

export type {
  DiskUsage,
  Entry,
  JsonSchema,
  NodeStatus,
  OperationResult,
  PartitionDescription,
  Policy,
  PolicyChoices,
  TxnResult,
  Verification,
};

/** The options of `connect`. As in the options of reads and writes, an unknown field fails with `INVALID_ARGUMENT`. */
export interface ConnectOptions {
  /**
   * One or more NATS servers in the client's zone. The client switches to another when one dies or hangs. Default:
   * `nats://127.0.0.1:4222`.
   */
  servers?: string | string[];
  /**
   * For a secured cluster: the path of a credentials file, or a user and a password. A password is sent only over TLS.
   */
  credentials?: string | { user: string; password: string };
  /**
   * The certificates to trust, as the path of a PEM file or as its text. Setting this requires TLS. Default: the
   * system's certificates.
   */
  ca?: string;
  /**
   * The client's zone. Partitions that it creates start there, and partitions that follow it move there. Default: the
   * zone of the nearest node.
   */
  zone?: string;
  /** How long connecting may take, and the default for each call's `timeoutMs`. Default: 10,000. */
  timeoutMs?: number;
  /** The default of `follow` for this client's handles and calls. Default: true. */
  follow?: boolean;
  /**
   * Is told of each call to a partition once it has ended, for metrics and tracing. Watches are left out. If it throws, the
   * process gets one warning, and the calls are not affected.
   */
  onCall?: (report: CallReport) => unknown;
}

/** What `onCall` is told. A list counts as one call for each page, and a `transact` for each read and each commit. */
export interface CallReport {
  /** Empty for the directory, which `client.partitions` reads. */
  partition: string;
  /** `read`, `write` or `list`, or the request of an operator's call, such as `describe`. */
  type: string;
  /**
   * The node that got the last attempt: the leader, or for a stale read the nearest copy. It is null if the call was never
   * sent, as when its partition does not exist.
   */
  leader: string | null;
  /** How often the call was sent. Looking for the partition is no attempt. */
  attempts: number;
  /** The whole time, with waits and retries. */
  durationMs: number;
  error: ErrorCode | null;
}

/** The options of `client.partition`. */
export interface PartitionOptions {
  /** The default of `follow` for this handle's calls. Default: the client's. */
  follow?: boolean;
}

/** The options of `client.newPartition`. `follow` is the default of the handle that it returns. */
export interface NewPartitionOptions extends CallOptions {
  /** What the name starts with. 28 letters and digits follow it. Default: nothing. */
  prefix?: string;
  /** Overrides the rule for its name. On a secured cluster, only an operator may give one. */
  policy?: PolicyChoices;
}

/** The options that every call takes. A timeout or an abort does not undo a write that was already sent. */
export interface CallOptions {
  /** How long the call may take, retries included. Default: the client's `timeoutMs`. */
  timeoutMs?: number;
  /**
   * Aborting it ends the call with `CLOSED`, or with `OUTCOME_UNKNOWN` if the call is a write that was already sent.
   */
  signal?: AbortSignal;
  /**
   * Whether the call counts as use from this client's zone when the partition decides where to move. Even with false, a
   * write to a partition that does not exist creates it in this zone. A lock or a group keeps the value for its
   * renewals. Default: the handle's.
   */
  follow?: boolean;
}

export interface ReadOptions extends CallOptions {
  /**
   * `linearizable`, the default, sees every write that has been acknowledged. `stale` reads the nearest copy, which may
   * lag but is never older than what this client has already seen.
   */
  consistency?: "linearizable" | "stale";
}

/** A range of keys. The fields can be combined. */
export interface RangeBounds {
  /** Only the keys that start with this. */
  prefix?: string;
  /** The lowest key, included. */
  start?: string;
  /** The key at which the range ends, not included. */
  end?: string;
}

/** The options of `partition.deleteRange`. It needs a bound that is not empty, or `all`. `timeoutMs` applies to each step. */
export interface DeleteRangeOptions extends CallOptions, RangeBounds {
  /** Deletes every key. The partition stays, with its policy, locks and groups. */
  all?: boolean;
}

/** The options of `partition.list`, `keys` and `count`. `timeoutMs` applies to each page. */
export interface ListOptions extends ReadOptions, RangeBounds {
  /** The most entries to list. Default: all. */
  limit?: number;
  /** Lists from the highest key down. */
  reverse?: boolean;
}

export interface PutOptions extends CallOptions {
  /**
   * Deletes the key this long after the write. That never happens early, and may be about half a second late. Default:
   * the key does not expire.
   */
  ttlMs?: number;
}

export interface IncrementOptions extends CallOptions {
  /** The time to live of the counter, if this call creates it. A counter that exists keeps its own. */
  ttlMs?: number;
}

export interface GetJsonOptions<T> extends ReadOptions {
  /** Checks the parsed value. If it throws, the call fails with `INVALID_ARGUMENT`. */
  schema?: JsonSchema<T>;
}

export interface TransactOptions extends CallOptions {
  /**
   * Conditions that must hold throughout, such as a lock's `check`. If one does not, the call fails with `CONFLICT` at
   * once, without a retry.
   */
  checks?: Condition[];
}

/** The entries of a range, from `partition.list`, or its keys from `partition.keys`. It can be read only once. */
export interface EntryList<Item = Entry> extends AsyncGenerator<Item, void> {
  /**
   * The revision at which the first page was read. A watch with this `afterRevision` misses no change. Reading it
   * before the loop has begun throws.
   */
  readonly revision: number;
}

/**
 * `timeoutMs` limits only the wait for the starting revision. After that a watch outlasts any outage, until `signal`
 * aborts.
 */
export interface WatchOptions extends CallOptions {
  /** Watches this one key. Give `key` or `prefix`, or neither to watch the whole partition. */
  key?: string;
  /** Watches the keys that start with this. */
  prefix?: string;
  /** Gives only the changes after this revision. Default: the partition's revision when the watch begins. */
  afterRevision?: number;
}

/** One change to one key, as a watch gives it. An expiry appears as a `delete`. */
export type Change =
  | { type: "put"; key: string; revision: number; entry: Entry }
  | { type: "delete"; key: string; revision: number; entry?: undefined };

/**
 * `timeoutMs` is how long to wait for the lock. `signal` ends only that wait, and does not release a lock that is held.
 */
export interface LockOptions extends CallOptions {
  /**
   * How long the lock stays held after its holder has died. The holder renews it three times in that time. At least
   * 100. Default: 10,000.
   */
  ttlMs?: number;
}

export interface JoinOptions extends CallOptions {
  /** This member's name, which no other member may have. Default: a random one. */
  member?: string;
  /** How long a member stays in the group after it has died. At least 100. Default: 10,000. */
  ttlMs?: number;
}

/** What a member of a group reads: a change of the members (a `view`), or a message from one of them. */
export type GroupEvent =
  /** `members` are in the order in which they have joined. */
  | { type: "view"; revision: number; members: string[]; joined: string[]; left: string[] }
  | { type: "message"; revision: number; from: string; value: Uint8Array; text(): string; json(): unknown };

/** A string is stored as UTF-8. */
export type Value = string | Uint8Array;

/**
 * A condition of a transaction. It holds if the key was last written at `revision`, or is absent and `revision` is 0.
 */
export interface Check {
  key: string;
  revision: number;
}

/** A condition of a transaction. It holds while the holder that was given `token` still has the lock. */
export interface LockCheck {
  lock: string;
  token: number;
}

/** A condition of a transaction. It holds if the key exists and has exactly these bytes. */
export interface ValueCheck {
  key: string;
  value: Value;
}

/** A condition of a transaction. It holds if the key exists, or with `exists: false` if it is absent. */
export interface ExistenceCheck {
  key: string;
  exists: boolean;
}

/**
 * A condition of a transaction. It holds if the range has `count` keys, and none was written after `revision`. So with a list's
 * length and revision it says that the list is still true.
 */
export interface RangeCheck extends RangeBounds {
  count: number;
  revision: number;
}

export type Condition = Check | ValueCheck | ExistenceCheck | RangeCheck | LockCheck;

/** One operation of a transaction. Each does what the `Partition` method of the same name does. */
export type Operation =
  | { op: "get"; key: string }
  | { op: "put"; key: string; value: Value; ttlMs?: number }
  | { op: "putIfAbsent"; key: string; value: Value; ttlMs?: number }
  | { op: "delete"; key: string }
  | { op: "increment"; key: string; by?: number; ttlMs?: number }
  | { op: "touch"; key: string; ttlMs: number }
  | MessageOperation;

/** A transaction for `partition.txn`: if all `checks` hold, the `ops` run in order and atomically. */
export interface Txn {
  checks?: Condition[];
  ops?: Operation[];
}

/**
 * What the function given to `transact` reads and writes through. Its writes are buffered until the function returns.
 */
export interface Transaction {
  /** Reads a key. It sees the transaction's own writes, which have revision 0 until it commits. */
  get(key: string): Promise<Entry | undefined>;
  /** Buffers a write. It throws at once if the key or the value is invalid, or the function has already returned. */
  put(key: string, value: Value, options?: { ttlMs?: number }): void;
  /** Buffers a deletion. */
  delete(key: string): void;
}

/** A partition as the directory lists it. */
export interface PartitionSummary {
  name: string;
  id: number;
  /** The zones of the partition's electorate, as the directory last heard. They may lag behind a move. */
  leaderZones: string[];
  policy: Policy;
}

export interface DestroyOptions extends CallOptions {
  /**
   * Also clears the nodes' files of the partition's keys and values, wherever it has been. Unless this call has a `timeoutMs`
   * of its own, it waits up to 15 minutes for that. After an error, make the same call again. Default: false.
   */
  erase?: boolean;
}

export interface DestroyResult {
  /** False if there was no such partition. */
  deleted: boolean;
  /** With `erase`: the nodes that were down or out of reach. Each erases its files when it returns. */
  pendingNodes?: string[];
}

export interface TopOptions extends CallOptions {
  /** What to rank the partitions by. Default: `requests`. */
  by?: TopReport["by"];
  /** How many to list, at most 100. Default: 10. */
  limit?: number;
}

/** One of the busiest partitions. Its rates are means over the last 30 to 60 s. */
export interface TopPartition {
  name: string;
  /** The node that has counted the most of it, which is normally its leader. */
  node: string;
  requestsPerSecond: number;
  /** The approximate size of those requests and their answers. */
  bytesPerSecond: number;
  /** Its moves between zones in the last 30 to 60 minutes. */
  moves: number;
}

/** The result of `client.top`. */
export interface TopReport {
  by: "requests" | "bytes" | "moves";
  partitions: TopPartition[];
  /** Apart from sampling, the ranked figure may be too low by this much. It is 0 unless many partitions are in use. */
  error: number;
  /** The nodes that did not answer. What they have counted is missing. */
  silentNodes: string[];
}

/** The result of `client.status`. Each node reports for itself, so this is not a snapshot of one instant. */
export interface ClusterStatus {
  /** The cluster's name. */
  cluster: string;
  /** This client's zone. */
  zone: string;
  nodes: NodeStatus[];
  /**
   * Empty if all nodes that answer run with the same cluster file, which is unchanged on disk and lists the members.
   */
  fileDisagreements: FileDisagreement[];
}

/** A way in which the cluster files of some nodes are out of step. */
export interface FileDisagreement {
  /**
   * - `unreadable`: the file on these nodes' disks is missing or invalid.
   * - `edited`: the file has changed since they read it at their start.
   * - `members`: the file does not list the cluster's members.
   * - `peers`: they run with a different file than most nodes do.
   * - `given`: the file that a command was given differs from theirs.
   */
  kind: "unreadable" | "edited" | "members" | "peers" | "given";
  nodes: string[];
  /** The first few differences, in words. */
  differences: string[];
}

/** What a device's token allows. */
export interface GrantOptions extends CallOptions {
  partition: string;
  /** `write` includes `read`. */
  access: "read" | "write";
  /** How long the token is valid, at most a day. Its watches end with it. */
  ttlMs: number;
  /** Limits the token to the keys, locks and groups whose names start with this. */
  keyPrefix?: string;
}
