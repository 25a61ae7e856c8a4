import type { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import type { BackgroundStep } from "../base/work-budget.js";
import type { Descriptor } from "../model/descriptor.js";
import type { Reader, Table } from "../base/table.js";
import type { Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { Message } from "./messages.js";
import type { Tuning } from "../model/tuning.js";
import type { View } from "./view.js";

/** Things worth counting. They become metrics, and tell the simulator that a rare branch was reached. */
export type ProtocolEvent =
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

/** An election from its declaration to the last promise that it needs, and a handoff from the claim to the ballot. */
export type TimedStep = "election" | "handoff";

/** A partition's large messages, by what they carry: proposed or chosen slots, the chunks of a copy, or a promise. */
export type BulkKind = "log" | "copy" | "promise";

/** A partition's rows. Writes show at once, and reach the disk in order; those of one step do so atomically. */
export interface Storage extends Table {
  /** The prefix of the rows that hold the partition's log and state. */
  readonly dataPrefix: ByteString;
  readRecord<T>(name: "replica" | "log" | "elector", schema: z.ZodType<T>): T | undefined;
  writeRecord(name: "replica" | "log" | "elector", value: unknown): void;
  /** These two also work on damaged rows. */
  sizeOf(key: ByteString): number | undefined;
  keys(start: ByteString, end: ByteString, reverse?: boolean): Iterable<ByteString>;
  /** Removes a range in the background. */
  sweep(start: ByteString, end: ByteString): void;
  /** The synced rows as of now, or undefined if the node has too many snapshots open. */
  snapshot(): (Reader & { release(): void }) | undefined;
  /** Runs `action` once every write that this partition has made so far is synced. */
  afterSync(action: () => void): void;
}

/**
 * The roles of one partition at one node are state machines. Messages and time come in through their methods, and
 * writes, messages and timers go out through this. Nothing here calls back before the current step has ended, but for
 * `afterSync` when there is nothing to wait for.
 */
export interface PaxosHost {
  readonly self: NodeId;
  readonly boot: number;
  readonly bootedAtMs: number;
  readonly tuning: Tuning;
  readonly birth: Descriptor;
  readonly view: View;
  readonly storage: Storage;

  /** Takes what is newer in `news` into the view. */
  learn(news: Partial<View>): void;

  /** Rule 24: nothing of a higher version may be stored, sent or proposed. It may rise at any step, and never falls. */
  readonly clusterVersion: number;

  /** Why the partition is stopped at this node, if it is: see `invariants.ts`. */
  readonly stopCause: string | undefined;

  /** False while the node's disk fails, or the node is about to stop. */
  readonly mayLead: boolean;

  /** How much log may be applied before the state is written. It is less while many partitions are awake. */
  readonly checkpointBytes: number;

  /** Monotonic time. */
  now(): number;
  random(): number;
  token(): string;
  /** A number above all that this boot has handed out, and unlike those of earlier boots. */
  serial(): number;
  /** A ballot of this node that is above `seen` and that it has never used. */
  ballotAbove(seen: Ballot): Ballot;

  /** `introduce` adds the view to a message of the hot path, which otherwise goes without it. */
  send(to: NodeId, message: Message, introduce?: boolean): void;
  /** Rule 4: sends once every write that this partition has made so far is synced. */
  sendSynced(to: NodeId, message: Message): void;
  after(delayMs: number, action: () => void): void;
  /** Runs `action` once the node has handled the input that is ready. */
  soon(action: () => void): void;
  /** Rule 22: runs `step` once, in a later turn, within the node's budget for background work. */
  background(step: BackgroundStep): void;
  /** Counts against that budget what was done outside such a step. */
  chargeBackground(rows: number, bytes: number): void;

  /** Whether messages pass both ways and the node's disk works; with `boot`, also that it has not restarted. */
  isUp(node: NodeId, boot?: number): boolean;
  rttMs(node: NodeId): number;
  zoneOf(node: NodeId): string;
  /** Rule 23: whether a large message of this partition is still on its way to a node in another zone. */
  isSending(node: NodeId, kind: BulkKind): boolean;
  /** When a part of a large message last came from the node. It may belong to any partition. */
  fragmentAtMs(node: NodeId): number;
  /** The nodes that may hold a mirror: all those of the policy's mirror zones. */
  mirrorCandidates(): NodeId[];
  /** Rule 16: whether the node is leaving the cluster or has left it, and whether it has left. */
  isBarred(node: NodeId): boolean;
  isGone(node: NodeId): boolean;
  count(event: ProtocolEvent): void;
  timed(step: TimedStep, durationMs: number): void;
}

/** Fragments may be another partition's, so they extend a wait by no more than this. */
const arrivalMsMax = 120_000;

/** Rule 23: how long a wait that began at `sinceMs` has gone without a sign that a message of `nodes` is arriving. */
export function silenceMs(context: PaxosHost, sinceMs: number, nodes: Iterable<NodeId>): number {
  let heardAtMs = sinceMs;
  for (const node of nodes) heardAtMs = Math.max(heardAtMs, context.fragmentAtMs(node));
  return context.now() - Math.min(heardAtMs, sinceMs + arrivalMsMax);
}

/** How long to wait for `nodes` to answer before asking again. */
export function patienceMs(context: PaxosHost, nodes: Iterable<NodeId>): number {
  let rttMs = 0;
  for (const node of nodes) rttMs = Math.max(rttMs, context.rttMs(node));
  return context.tuning.heartbeatMs + 1.5 * rttMs;
}

export { assert } from "../base/invariants.js";
