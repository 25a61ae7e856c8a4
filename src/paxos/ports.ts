/**
 * What Paxos needs from outside: a state machine to replicate, storage, and a host with a clock and a network. Nothing
 * in this folder does I/O, reads a clock or draws a random number except through these interfaces.
 */
import type { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import type { TableReader, Row, Table, Writes } from "../base/table.js";
import type { Job } from "../base/job-queue.js";
import type { BackgroundStep } from "../base/work-budget.js";
import type { NodeId } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import type { Ballot } from "./ballot.js";
import type { Message, MessageOf } from "./messages.js";
import type { View } from "./view.js";

/**
 * The replicated state. It must be deterministic: the same values in the same order give the same rows at every node.
 * It keeps its changes in memory until `checkpoint`, and throws `DamageError` if a stored row is corrupt or missing.
 */
export interface StateMachine {
  /** The last slot applied. A new state is at slot 0. */
  readonly appliedSlot: number;
  /** A count of the state's changes. Paxos only asserts that it never falls, and that nothing but a slot raises it. */
  readonly revision: number;
  /** About how large a snapshot is. It decides how much log is worth keeping. */
  readonly sizeBytes: number;
  /**
   * The version of the replicated list of the nodes that may hold a copy. Orders to learn and to drop a copy carry it, so
   * that a late one cannot undo a newer one.
   */
  readonly settingsVersion: number;
  /** Whether the state records work that needs a leader even if no request comes, such as a move or a deletion. */
  readonly hasUnfinishedWork: boolean;
  /** Running totals of the work done so far, by which Paxos bounds one step and times its checkpoints. */
  readonly work: { readonly cost: number; readonly rows: number; readonly memoryBytes: number };
  /** How many rows the next checkpoint will write. */
  readonly unsavedRows: number;

  /** Applies the value of slot `appliedSlot + 1`. An empty value is a no-op that still takes up its slot. */
  apply(value: Uint8Array): void;
  /** Returns the rows that have changed since the last checkpoint. They must include `appliedSlot`. */
  checkpoint(): Writes;
  /** Returns a shorter form of a snapshot's row for a slow link, or undefined if there is none. See `unpackRow`. */
  packRow(row: Row): Uint8Array | undefined;
}

/** One pass over the rows of a checkpoint, which also checks that they belong together. */
export interface SnapshotScan {
  /** The slot and digest that the state last recorded for comparing copies. */
  readonly verifyPoint: { readonly slot: number; readonly digest: number };
  /** The rows after the key `cursor`, in groups that must travel in one chunk. A group's last key is the next cursor. */
  groupsAfter(cursor: ByteString): Iterable<Row[]>;
  /** Adds a group to the check. Each group is added once. */
  check(group: Row[]): void;
  /** Ends the check after the last group. Throws `DamageError` if a row is missing, left over or out of date. */
  finish(): void;
}

/** How to make one kind of state machine from stored rows. */
export interface StateMachineFactory<Machine extends StateMachine = StateMachine> {
  /** Opens the state that `rows` hold. With no rows, that is the state at slot 0. */
  open(rows: TableReader): Machine;
  /** Whether nothing depends on when a follower applies this value, as long as it does so before its state is read. */
  isPlain(value: Uint8Array): boolean;
  scanSnapshot(rows: TableReader): SnapshotScan;
  /** Reverses `packRow`, given the rows of the snapshot that came before. Returns undefined if they do not fit. */
  unpackRow(packed: Uint8Array, earlierRows: TableReader): Uint8Array | undefined;
}

/** The small records that Paxos stores beside the log. `replica` is the acceptor's. */
type RecordName = "replica" | "log" | "elector";

/** Rows as they were at one moment. They stay readable until `release`. */
export type StorageSnapshot = TableReader & { release(): void };

export interface StoredSlot {
  ballot: Ballot;
  /** The highest slot that was known to be chosen when this one was stored. */
  chosen: number;
  value: Uint8Array;
}

/** The stored slots of a log. */
export interface Slots {
  /** Throws `DamageError` if the slot is damaged. */
  get(slot: number): StoredSlot | undefined;
  /** A slot that was trimmed, if the storage happens to have it still. */
  getTrimmed(slot: number): StoredSlot | undefined;
  /** The size of the slot's value, also if it is damaged. */
  sizeOf(slot: number): number;
  /** The numbers of the slots after `slot` that are stored and not trimmed. They rise, unless one is damaged. */
  slotsAfter(slot: number): number[];
  /** Gives up the slots from `start` up to, but not including, `first`. A write of the same step must record that. */
  trim(start: number, first: number): void;
}

/** A partition's rows. Writes are visible at once, and reach the disk in order; those of one step do so atomically. */
export interface Storage extends Table {
  /** The prefix of the rows that hold the partition's log and state. */
  readonly dataPrefix: ByteString;
  readRecord<T>(name: RecordName, schema: z.ZodType<T>): T | undefined;
  writeRecord(name: RecordName, value: unknown): void;
  /** Returns the slots of that generation of the log. Those of the generation that was open before are given up. */
  openSlots(generation: number): Slots;
  /** Stores a slot of the open generation, in place of what it held. `value` must not change afterwards. */
  putSlot(slot: number, ballot: Ballot, chosen: number, value: Uint8Array): void;
  /** Unlike `scan`, this also works on damaged rows. */
  keys(start: ByteString, end: ByteString, reverse?: boolean): Iterable<ByteString>;
  /** Removes a range of rows in the background. */
  removeRange(start: ByteString, end: ByteString): void;
  /** Opens a snapshot of the synced rows. Returns undefined if the node has too many open. */
  snapshot(): StorageSnapshot | undefined;
  /** Runs `action` as a step once every write that this partition has made so far is synced. */
  afterSync(action: () => void): void;
}

/** The support that this node has from another: its latest epoch, and until when a leader may count on that. */
export interface Support {
  readonly epoch: number;
  readonly endMs: number;
}

/** The support that this node gives to one start of another. */
export interface SupportGiven {
  readonly boot: number;
  readonly epoch: number;
}

/** The leases between this node and the others of its zone, which all partitions share (rule 17, `node-leases.ts`). */
export interface NodeSupport {
  /** The object is kept up to date, so a leader asks once for each replica. */
  supportFrom(node: NodeId): Support;
  /** Undefined if the node has no support from this one, as in another zone or at cluster version 1. */
  supportGivenTo(leader: NodeId): SupportGiven | undefined;
  /** Ends the epoch of that start of the holder, and returns the time at which all support given to it so far runs out. */
  endEpoch(holder: NodeId, boot: number): number;
}

/** Events that the host counts. Their names are labels of metrics, and show the simulator that a rare branch was reached. */
export type ProtocolEvent =
  | "led_without_election"
  | "election_started"
  | "election_won"
  | "election_expanded"
  | "election_expanded_past_two"
  | "promise_held_for_lease"
  | "promise_values_fetched"
  | "leader_deposed"
  | "leader_gave_up"
  | "leader_woke"
  | "stray_intent"
  | "floor_raised"
  | "copy_dropped"
  | "slot_chosen"
  | "lease_read"
  | "quorum_read"
  | "lease_ran_out"
  | "log_fetched"
  | "fetch_referred"
  | "snapshot_installed"
  | "handoff"
  | "hop"
  | "hop_undone"
  | "electorate_moved"
  | "electorate_move_finished_for_another"
  | "electorate_sealed"
  | "barred_intent_refused"
  | "void_intent_passed"
  | "copy_damaged"
  | "copy_repaired";

/** An election is timed from its declaration to the last promise that it needs, a handoff from `claim` to `relinquish`. */
export type TimedStep = "election" | "handoff";

/** A partition's large messages, by what they carry: proposed or chosen slots, the chunks of a copy, or a promise. */
export type BulkKind = "log" | "copy" | "promise";

/**
 * The node that runs a `PaxosNode`. Messages and time go in through the `PaxosNode`'s methods; writes, messages and
 * timers come out through this interface.
 *
 * A **step** is one call into the `PaxosNode` or one of its parts, or one callback that the host runs for it. For each
 * step the host must do these things, in this order:
 *
 * 1. If the step is a message that came with a view, pass the view to `updateView`.
 * 2. Make the call: `handle` for a message, `tick` every `tuning.heartbeatMs` unless `isQuiet`, or the callback.
 * 3. Call `advance`, in which the node changes its role. `PaxosNode.isSteady` says which steps can do without it.
 * 4. If `leader` has changed, stop using the old one at once. On a leader, call `intentGc.maybeCollect`, and propose,
 *    read or move as the application wants.
 * 5. Deliver what was given to `send`. That need not wait for the disk, so a leader and its replicas sync in parallel.
 * 6. Sync the step's writes atomically, and never before those of an earlier step. Many steps may share one sync.
 * 7. Only then deliver what was given to `sendSynced`, and run the callbacks of `storage.afterSync` (rule 4).
 *
 * The host never starts a step inside another, except that `storage.afterSync` and `acknowledgeOwn` may call back at once if nothing is
 * unsynced. Messages may be lost, repeated or reordered, and those that a node addresses to itself are delivered like
 * any other. If a step throws `DamageError`, the host calls `handleDamage`. If it throws `PartitionStopError`, the host
 * sets `stopCause` and calls `stop`. While `log.isReplaying`, the host calls only `log.replay`.
 */
export interface PaxosHost {
  readonly self: NodeId;
  /** The number of this start of the node. It is synced before the node sends anything, and never used again (rule 4). */
  readonly boot: number;
  readonly bootedAtMs: number;
  readonly tuning: Tuning;
  readonly storage: Storage;
  readonly nodeSupport: NodeSupport;

  /** The view is stored with the partition. The object is replaced when, and only when, a part of it changes. */
  readonly view: View;
  /** Merges the parts of `news` that are newer into the view. */
  updateView(news: Partial<View>): void;

  /** Nothing of a higher version may be stored, sent or proposed (rule 24). It may rise at any step, and never falls. */
  readonly clusterVersion: number;
  /** Why the partition is stopped at this node, if it is: see `base/invariants.ts`. */
  readonly stopCause: string | undefined;
  /** False while the node must not become leader, as when its disk fails or it is about to stop. */
  readonly mayLead: boolean;
  /** This partition's share of `tuning.nodeCheckpointBytes`, and at most `tuning.checkpointBytes`. */
  readonly checkpointBytes: number;

  /** Monotonic time, in milliseconds. It is never negative. */
  now(): number;
  /** A number from 0 up to, but not including, 1. */
  random(): number;
  /** A string that no node has ever used. */
  randomToken(): string;
  /** A number above all that this start of the node has handed out, and unlike those of earlier starts. */
  nextSerial(): number;
  /** Numbers the proposals. It rises like `nextSerial`, but begins at 1 in each start, since no term outlasts one. */
  nextBeat(): number;
  /** A ballot of this node that is above `seen` and that it has never used. */
  ballotAbove(seen: Ballot): Ballot;

  /** Sends a message with the view. The host may leave the view out of frequent messages, unless `withView` is set. */
  send(to: NodeId, message: Message, withView?: boolean): void;
  /** Sends a message once every write that this partition has made so far is synced (rule 4). */
  sendSynced(to: NodeId, message: Message): void;
  /** Gives the leader's own acknowledgement to `handle`, as a step, at the time when `sendSynced` would send it. */
  acknowledgeOwn(accepted: MessageOf<"accepted">): void;
  after(delayMs: number, action: () => void): void;
  /** Runs `action` once the node has handled the input that is ready. */
  soon(action: () => void): void;
  /** Runs `step` once, in a later turn of the event loop, within the node's budget for background work (rule 22). */
  background(step: BackgroundStep): void;
  /** Starts the job as a step, when that budget allows. Returns a function that cancels the job, or frees its place. */
  pace(job: Job): () => void;
  /** Charges that budget for work that was done outside `background`. */
  chargeBackground(rows: number, bytes: number): void;

  /** Whether messages pass both ways and the node's disk works; with `boot`, also that it has not restarted. */
  isUp(node: NodeId, boot?: number): boolean;
  /** The round trip to the node's zone, which is 0 within this zone. */
  rttMs(node: NodeId): number;
  /** How long the node has just taken to acknowledge a proposal of any partition, or 0 if that is not known. */
  acknowledgementMs(node: NodeId): number;
  zoneOf(node: NodeId): string;
  /** Whether a large message of this partition is still on its way to a node in another zone (rule 23). */
  isSending(node: NodeId, kind: BulkKind): boolean;
  /** When a fragment of a large message last came from the node. The message may belong to any partition. */
  lastFragmentAtMs(node: NodeId): number;
  /** The nodes that may hold a mirror: all those of the policy's mirror zones. */
  mirrorCandidates(): NodeId[];
  /** Whether nothing new may be placed on the node, as it is leaving the cluster or has left it (rule 16). */
  isBarred(node: NodeId): boolean;
  /** Whether the node has left the cluster. */
  isGone(node: NodeId): boolean;

  count(event: ProtocolEvent): void;
  recordDuration(step: TimedStep, durationMs: number): void;
}
