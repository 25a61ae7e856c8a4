import type { Policy, PolicyChoices } from "../model/policy.js";

export type { Policy, PolicyChoices };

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

export interface Entry {
  readonly key: string;
  readonly value: Uint8Array;
  /** The partition's revision at the key's last write. */
  readonly revision: number;
  text(): string;
  json(): unknown;
}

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

export type OperationResult =
  | { op: "get"; entry: Entry | undefined }
  | { op: "put" }
  | { op: "putIfAbsent"; created: boolean; entry: Entry }
  | { op: "delete"; deleted: boolean }
  | { op: "increment"; value: number }
  | { op: "touch"; found: boolean };

export interface Txn {
  checks?: (Check | LockCheck)[];
  ops?: Operation[];
}

export interface TxnResult {
  /** False if a check failed; then nothing was applied and `results` is empty. */
  ok: boolean;
  revision: number;
  results: OperationResult[];
}

/** What the function given to `transact` works on. Its writes are kept back until the function returns. */
export interface Transaction {
  /** Sees the transaction's own writes, which have revision 0 until it commits. */
  get(key: string): Promise<Entry | undefined>;
  put(key: string, value: Value, options?: { ttlMs?: number }): void;
  delete(key: string): void;
}

export interface PartitionDescription {
  name: string;
  id: number;
  leader: string;
  /** The leader's zone. */
  zone: string;
  /** The zones of the electorate. */
  leaderZones: string[];
  electors: string[];
  revision: number;
  /** The last slot of the log that the leader has applied. */
  slot: number;
  keys: number;
  /** The size of the keys and values. */
  bytes: number;
  /** The intents that an election would have to fence, oldest first. */
  intents: { ballot: string; nodes: string[] }[];
  /** Every node that may hold the data, with the last slot that the leader knows it to have applied. */
  copies: { node: string; role: "replica" | "leader" | "mirror" | "joining" | "leaving"; slot: number | null }[];
  policy: Policy;
  /** The move under way, if any. */
  move: { to: string; step: string } | null;
  lastMove: { from: string; to: string; reason: string; at: string } | null;
}

/** A partition as the directory lists it. */
export interface PartitionSummary {
  name: string;
  id: number;
  /** The last that the directory heard. */
  leaderZones: string[];
  policy: Policy;
}

export interface NodeStatus {
  name: string;
  zone: string;
  /**
   * `up` serves. `down` did not answer. `disk-failed` answers, but cannot write. `uninitialized` waits for
   * `dpaxos init`. `stranger` runs under a member's name without that member's data, or on a clone or an old copy of it.
   * `waiting` is not
   * added yet, and `removed` has left.
   */
  state: "up" | "down" | "disk-failed" | "uninitialized" | "stranger" | "waiting" | "removed";
  /** The cause, in words, where `state` is not `up`. */
  problem: string | null;
  /** From this client. */
  rttMs: number | null;
  /** Partitions in memory, and how many of those this node leads. */
  awake: number;
  leading: number;
  /** Awake partitions whose copy at this node waits for repair. */
  damaged: number;
  /** The first few partitions that this node has stopped, after a broken invariant or something of a later version. */
  stopped: { partition: string; cause: string }[];
  /** The members under whose name this node hears a process that was refused as a clone or an old copy. */
  refused: string[];
  /** The requests that it holds, and whether it has told one to wait in the last ten seconds. */
  waiting: number;
  overloaded: boolean;
  /** The members that this node is out of touch with. */
  unreachable: string[];
  /** Those of them from which nothing arrives. The others say that they do not hear this node, or cannot serve. */
  unheard: string[];
  /** Whether it is in touch with a write quorum of the directory. This and the rest are null where unknown. */
  reachesDirectory: boolean | null;
  version: string | null;
  disk: DiskUsage | null;
  /** How far its wall clock is ahead of this client's, give or take half of `rttMs`. */
  clockOffsetMs: number | null;
}

/** What a node's data directory takes, and the room on its file system. It is measured every five seconds. */
export interface DiskUsage {
  dataBytes: number;
  freeBytes: number;
  totalBytes: number;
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

export interface Verification {
  /** Whether every copy answered, is whole, and equals the others at `slot`. */
  ok: boolean;
  slot: number;
  copies: { node: string; state: "equal" | "different" | "damaged" | "unreachable"; digest: string | null }[];
}
