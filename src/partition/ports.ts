/** What the partitions need of the node that they are loaded in. */
import type { Clock, Logger, Random } from "../base/environment.js";
import type { PartitionStopError } from "../base/invariants.js";
import type { Membership } from "../cluster/membership.js";
import type { Directories } from "../directory/directories.js";
import type { ClusterState, PeerSender } from "../directory/ports.js";
import type { Changes } from "../kv/commands.js";
import type { RowCache } from "../kv/row-cache.js";
import type { Descriptor } from "../model/descriptor.js";
import type { NodeId } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import type { Ballot } from "../paxos/ballot.js";
import type { MessageOf } from "../paxos/messages.js";
import type { BulkKind, NodeSupport, ProtocolEvent, TimedStep } from "../paxos/ports.js";
import type { PartitionInfo, View } from "../paxos/view.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import type { Store } from "../storage/store.js";
import type { CallOf } from "../wire/call.js";
import type { ReadBudget } from "./data/read-budget.js";
import type { KvLeader } from "./paxos-state-machine.js";
import type { LargeCopyLimiter } from "./placement/large-copy-limiter.js";
import type { Catalog } from "./stores/catalog.js";
import type { ExpiryIndex } from "./stores/expiry-index.js";
import type { TopicIndex } from "./stores/topic-index.js";
import type { BackupFences } from "./two-phase/backup-fences.js";
import type { StuckTransactions } from "./two-phase/stuck-transactions.js";
import type { AdvanceFeed } from "../kv/feeds/position.js";
import type { Head } from "../kv/head.js";
import type { QueueEvent } from "../kv/queues/queues.js";

/** The events that a partition counts. They are labels of a metric. */
export type PartitionEvent =
  | ProtocolEvent
  | QueueEvent
  | "copy_exported_for_check"
  | "copy_exported_under_lease"
  | "call_held_for_backup"
  | "call_held_for_transaction"
  | "damaged_partition_deleted"
  | "followed_users"
  | "move_failed"
  | "reader_turned_away"
  | "replay_continued"
  | "retry_refused"
  | "stale_read"
  | "time_corrected"
  | "transaction_resolved_abort"
  | "transaction_resolved_commit";

/** A clock whose `wallMs` is the cluster's time: the wall clock, adjusted to agree with the other nodes (rule 15). */
export interface ClusterTime extends Clock {
  /** False from the node's start, and after a large jump, until the time has been compared with the peers'. */
  readonly isChecked: boolean;
  /** The sum of the steps by which the time has been set forward or back. */
  readonly steppedMs: number;
  /** How far the cluster's time is ahead of most nodes' wall clocks. */
  readonly aheadOfWallMs: number;
}

/** A partition that has writes to propose. */
export interface Proposer {
  propose(): void;
}

/** A leader's acknowledgement of its own proposal, which counts once the store's commit of that number is synced. */
export interface OwnAcknowledgement {
  leader: Pick<Stepper, "acknowledgeOwn">;
  accepted: MessageOf<"accepted">;
  commit: number;
}

/** Defers work to a later phase of the node's turn. */
export interface TurnScheduler {
  /** Gives the acknowledgement to its leader after the sync of its commit, which must be yet to come. */
  acknowledgeAfterSync(own: OwnAcknowledgement): void;
  /** Calls `proposer.propose` once the node has handled the input that is ready. */
  propose(proposer: Proposer): void;
  /** Runs `action` once the node has handled the input that is ready. */
  soon(action: () => void): void;
}

/** Answers a batch of `accept`s, of any partitions, with one acknowledgement. */
export interface Acknowledger {
  /** At a leader: how long the peer has just taken to acknowledge a batch, or 0 if it has acknowledged none lately. */
  delayMsOf(peer: NodeId): number;
  /**
   * Returns whether the acknowledgement stands for this answer. It then leaves only once the store's commit number
   * `position` is synced. Otherwise the caller must send the answer itself.
   */
  include(leader: NodeId, id: number, accepted: MessageOf<"accepted">, position: number): boolean;
}

/** Whether the node itself is fit to lead. */
export interface NodeHealth {
  /** Whether the node has been told to stop. */
  readonly isStopping: boolean;
  /** Why the disk cannot be relied on, if it cannot. */
  readonly diskProblem: string | undefined;
}

/** What the failure detector knows of a peer, beyond whether it is up. */
interface PeerActivity {
  /** How long the node has been up, or down. */
  unchangedForMs(node: NodeId): number;
  /** When a part of a large message last came from the node. */
  fragmentAtMs(node: NodeId): number;
}

/** Counters that all partitions share, so that no number is used twice even if a partition is unloaded in between. */
interface NodeCounters {
  nextSerial(): number;
  nextBeat(): number;
  ballotAbove(seen: Ballot): Ballot;
}

interface PartitionObserver {
  count(event: PartitionEvent): void;
  timed(step: TimedStep, durationMs: number): void;
}

/** Remembers the partitions that a failed invariant has stopped at this node, also after they are unloaded. */
interface StopRegistry {
  causeOf(id: number): string | undefined;
  add(descriptor: Descriptor, error: PartitionStopError): void;
}

/** Takes in what the directory partition's copy at this node has learnt. */
interface DirectoryListener {
  handleView(view: View): void;
  handleMembership(membership: Membership): void;
}

/** The node's subscriptions to its partitions' changes, which outlast the unloading of a partition (rule 25). */
export interface SubscriptionTable {
  /**
   * Answers a watch with `first`, its changes up to the latest revision, and pushes the later ones. The leadership must
   * have been confirmed for the call, and `update` called since the last change. Returns false if it has done nothing.
   */
  subscribe(call: CallOf<"watch">, leader: KvLeader, first: Changes): boolean;
  /** Pushes the partition's new changes, or ends its subscriptions if their term has ended. Call it after every step that may have changed either. */
  update(id: number, leader: KvLeader | undefined): void;
}

/** When a leader asks for a feed's acknowledgements: after any step, as it proposes a slot anyway, or before it may be replaced. */
export type SaveOccasion = "step" | "slot" | "change";

/** What a node has in memory of its partitions' feeds (rule 21). */
export interface FeedTable {
  /** Has the partition wait for a consumer, if this leader's state has changes to deliver. */
  noteBacklog(id: number, head: Head): void;
  /** The acknowledgements that the leader is to propose now. */
  takeAdvances(id: number, head: Head, occasion: SaveOccasion): AdvanceFeed[] | undefined;
}

/** Runs a partition's steps. */
export interface Stepper {
  /** Runs `action` as a step. */
  step(action: () => void): void;
  /** Proposes the queued writes, as a step. */
  propose(): void;
  /** Gives the leader its own acknowledgement, as a step. */
  acknowledgeOwn(accepted: MessageOf<"accepted">): void;
  /** Is told, within a step, of each slot that is stored before it is known to be chosen. */
  noteOpenSlot(slot: number, value: Uint8Array): void;
}

/** What a partition asks of the table that holds the node's partitions. */
export interface PartitionOwner {
  /** How many partitions are in memory. */
  readonly loadedCount: number;
  /** Removes a deleted partition from this node, and sees to it that `nodes` remove it too. */
  purge(id: number, nodes: NodeId[]): void;
  /** Sees to it that the partition's feeds will deliver its deletion, which has that revision. */
  announceDeletion(birth: Descriptor, revision: number, done: (succeeded: boolean) => void): void;
  /** Reports that this node has dropped its copy of a partition that lives on elsewhere. */
  handleDrop(info: PartitionInfo): void;
  /** Has the zones that the policy bars erase what is left of the copies that they have dropped. */
  eraseInBarredZones(info: PartitionInfo): void;
  /** Has the node load the partition after its next start, unless the partition is unloaded in good order first. */
  reloadAfterCrash(id: number): void;
  /** Asks the directory and all other nodes for a newer view of the partition. */
  refreshView(info: PartitionInfo): void;
}

/**
 * All the ports of one node. The node makes one such object, which its loaded partitions share. Only `PartitionReplica`
 * and `PartitionContext` see the whole of it. Every other part declares the ports that it uses.
 */
export interface NodePorts {
  /** The number of this start of the node, and its monotonic time. */
  readonly boot: number;
  readonly bootedAtMs: number;
  readonly tuning: Tuning;
  readonly random: Random;
  readonly logger: Logger;
  readonly observer: PartitionObserver;
  readonly top: { noteMove(id: number): void };
  readonly clock: ClusterTime;
  readonly scheduler: TurnScheduler;
  readonly health: NodeHealth;
  readonly counters: NodeCounters;

  readonly cluster: ClusterState;
  readonly peers: PeerSender;
  readonly acknowledger: Acknowledger;
  readonly peerActivity: PeerActivity;
  readonly nodeSupport: NodeSupport;
  /** Whether a large message of that partition is still on its way to a node in another zone (rule 23). */
  isSending(to: NodeId, id: number, kind: BulkKind): boolean;
  /** For calls to other partitions. */
  readonly rpc: Pick<RpcClient, "call">;
  readonly directory: Directories;
  readonly directoryListener: DirectoryListener;

  readonly store: Store;
  readonly catalog: Catalog;
  readonly expiryIndex: ExpiryIndex;
  readonly topicIndex: TopicIndex;

  readonly owner: PartitionOwner;
  readonly stopped: StopRegistry;
  readonly rowCache: RowCache;
  readonly readBudget: ReadBudget;
  readonly subscriptions: SubscriptionTable;
  readonly feeds: FeedTable;
  readonly largeCopies: LargeCopyLimiter;
  readonly backupFences: BackupFences;
  readonly stuckTransactions: StuckTransactions;
}
