import type { Policy, PolicyChoices } from "../model/policy.js";
import type { OperationResult, TxnResult } from "../rpc/data-calls.js";
import type { Entry } from "../rpc/entry.js";
import type { DiskUsage, NodeStatus, PartitionDescription, Verification } from "../wire/reports.js";

export type {
  DiskUsage,
  Entry,
  NodeStatus,
  OperationResult,
  PartitionDescription,
  Policy,
  PolicyChoices,
  TxnResult,
  Verification,
};

export interface ConnectOptions {
  /** One or more NATS servers of the client's zone. It moves on when one dies or hangs. Default: `nats://127.0.0.1:4222`. */
  servers?: string | string[];
  /** For a secured cluster: the path of a credentials file, or what it holds. A password is sent only over TLS. */
  credentials?: string | { user: string; password: string };
  /** The certificates to trust, as the path of a PEM file or as its text. It asks for TLS. Default: the system's. */
  ca?: string;
  /** Where this client's new partitions are born and where its partitions follow it to. Default: the nearest zone. */
  zone?: string;
  /** The deadline for connecting, and the default one for each call. Default: 10,000. */
  timeoutMs?: number;
  /** The default of `follow` for this client's handles and calls. Default: true. */
  follow?: boolean;
}

export interface PartitionOptions {
  /** The default of `follow` for this handle's calls. Default: the client's. */
  follow?: boolean;
}

export interface CallOptions {
  /** How long the call may take, retries included. */
  timeoutMs?: number;
  /** Ends the call with `CLOSED`, or with `OUTCOME_UNKNOWN` if it is a write that is already on its way. */
  signal?: AbortSignal;
  /**
   * With false, the call neither draws the partition to this zone nor keeps it there. A write still creates a partition
   * that does not exist in this zone. A lock or a group keeps the value for its renewals. Default: the handle's.
   */
  follow?: boolean;
}

export interface ReadOptions extends CallOptions {
  /** `stale` reads the nearest copy. That may lag, but is never older than what this client has already seen. */
  consistency?: "linearizable" | "stale";
}

export interface ListOptions extends ReadOptions {
  prefix?: string;
  /** The lowest key, included. */
  start?: string;
  /** The key at which the range ends, not included. */
  end?: string;
  limit?: number;
  reverse?: boolean;
}

export interface PutOptions extends CallOptions {
  /** The key is deleted this long after the write: never earlier, and about half a second later. Default: never. */
  ttlMs?: number;
}

export interface TransactOptions extends CallOptions {
  /** These must hold throughout, such as a lock's. If one does not, the call fails with `CONFLICT` at once. */
  checks?: (Check | LockCheck)[];
}

/** A list is read once. */
export interface EntryList extends AsyncGenerator<Entry, void> {
  /** That of its first page, once the loop has begun. A watch from there misses nothing. */
  readonly revision: number;
}

/** `timeoutMs` is for finding the revision to begin at. After that a watch outlasts any outage, until `signal` aborts. */
export interface WatchOptions extends CallOptions {
  /** One key, or all with a prefix. Default: the whole partition. */
  key?: string;
  prefix?: string;
  /** Only later changes are given. Default: the partition's revision when the watch begins. */
  afterRevision?: number;
}

export type Change =
  | { type: "put"; key: string; revision: number; entry: Entry }
  | { type: "delete"; key: string; revision: number; entry?: undefined };

/** `timeoutMs` is how long to wait for the lock, and `signal` ends only that wait. */
export interface LockOptions extends CallOptions {
  /** How long the lock outlasts a holder that has died. It is renewed three times in that time. Default: 10,000. */
  ttlMs?: number;
}

export interface JoinOptions extends CallOptions {
  /** This member's name, which no other member may have. Default: a random one. */
  member?: string;
  /** How long a member that has died stays in the group. Default: 10,000. */
  ttlMs?: number;
}

export type GroupEvent =
  /** `members` are in the order in which they have joined. */
  | { type: "view"; revision: number; members: string[]; joined: string[]; left: string[] }
  | { type: "message"; revision: number; from: string; value: Uint8Array; text(): string; json(): unknown };

/** A string is stored as UTF-8. */
export type Value = string | Uint8Array;

/** Holds if the key was last written at `revision`; 0 means that the key is absent. */
export interface Check {
  key: string;
  revision: number;
}

/** Holds while the holder that was given `token` has the lock. */
export interface LockCheck {
  lock: string;
  token: number;
}

export type Operation =
  | { op: "get"; key: string }
  | { op: "put"; key: string; value: Value; ttlMs?: number }
  | { op: "putIfAbsent"; key: string; value: Value; ttlMs?: number }
  | { op: "delete"; key: string }
  | { op: "increment"; key: string; by?: number }
  | { op: "touch"; key: string; ttlMs: number };

export interface Txn {
  checks?: (Check | LockCheck)[];
  ops?: Operation[];
}

/** What the function given to `transact` works on. Its writes are kept back until the function returns. */
export interface Transaction {
  /** Sees the transaction's own writes, which have revision 0 until it commits. */
  get(key: string): Promise<Entry | undefined>;
  put(key: string, value: Value, options?: { ttlMs?: number }): void;
  delete(key: string): void;
}

/** A partition as the directory lists it. */
export interface PartitionSummary {
  name: string;
  id: number;
  /** The last that the directory heard. */
  leaderZones: string[];
  policy: Policy;
}

export interface ClusterStatus {
  cluster: string;
  /** This client's zone. */
  zone: string;
  nodes: NodeStatus[];
  /** Empty when the nodes that answer all run the same cluster file, which is as it is on disk and lists the members. */
  fileDisagreements: FileDisagreement[];
}

export interface FileDisagreement {
  /**
   * `unreadable`: the file on the nodes' disks is gone or not valid. `edited`: it differs from what they read at their start.
   * `members`: it does not list the cluster's members. `peers`: they run with another file than most nodes do.
   * `given`: the file that a command was given differs from theirs.
   */
  kind: "unreadable" | "edited" | "members" | "peers" | "given";
  nodes: string[];
  /** The first few, in words. */
  differences: string[];
}
