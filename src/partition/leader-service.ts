import type { Traffic } from "../cluster/following.js";
import type { ClientCommand, Outcome, Refusal, RestorePiece } from "../kv/commands.js";
import { isRestoring } from "../kv/head.js";
import type { StateMachine } from "../kv/state-machine.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { Message } from "../paxos/messages.js";
import { nodesOf } from "../paxos/quorums.js";
import { rightsIn } from "../security/rights-table.js";
import type { KvLeader } from "./paxos-state-machine.js";
import type { Answer } from "../wire/requests.js";
import { unavailable, type Call, type CallOf } from "../wire/call.js";
import { dispatch, type Handlers, type ServedBy } from "../wire/request-table.js";
import type { DirectoryUpdater } from "./placement/directory-updater.js";
import type { PartitionContext } from "./partition-context.js";
import { describe } from "./operations/description.js";
import { Expiry, needsExpiry } from "./data/expiry.js";
import type { Exports } from "./operations/exports.js";
import { Following } from "./placement/following.js";
import { LeaderOperations } from "./operations/leader-operations.js";
import { PartitionTime } from "./data/partition-time.js";
import { answerFromState, answerQuery } from "./data/queries.js";
import { Reads } from "./data/reads.js";
import { withinSizeLimit } from "./data/size-limit.js";
import { PlacementReconciler } from "./placement/reconciler.js";
import { firstSettlement, isStillSettled, type Settlement } from "./placement/settlement.js";
import { Watches } from "./data/watches.js";
import { restoringMessage, Writes } from "./data/writes.js";
import type { WriteCall } from "./data/pending-writes.js";
import { Transactions } from "./two-phase/transactions.js";
import type { NodePorts } from "./ports.js";
import { advanceFeeds } from "./data/feeds.js";

/** The requests that take no slot. They are served once the leader has confirmed that it still leads. */
type QueryType = Exclude<ServedBy<"leader">, WriteCall["request"]["type"] | "reserve">;
type Query = CallOf<QueryType>;
/** The queries that read keys. */
type DataQueryType = "read" | "list" | "watch" | "export";

/** The parts that outlast a term. The replica builds each when it is asked for it. */
export interface ReplicaParts {
  readonly directoryUpdater: DirectoryUpdater;
  readonly exports: Exports;
}

type Ports = Pick<NodePorts, "owner" | "scheduler" | "largeCopies" | "backupFences" | "stuckTransactions">;

/** For a watch that starts from now: the revision at its arrival, so that it sees the writes that were sent after it. */
const arrivalRevisions = new WeakMap<Call, number>();

/**
 * Serves calls at the leader, for one term. It creates the parts that do the work, and passes calls and steps to them.
 * Only the parts for writes exist all the time. The others are built when needed, and dropped when done.
 */
export class LeaderService {
  /** What is done with a call as it arrives. */
  static readonly #handlers: Handlers<LeaderService, ServedBy<"leader">> = {
    write: (self, call) => self.#submitUsersWrite(call),
    twoPhase: (self, call) => {
      if (!self.#isReloadedAfterCrash) self.#node.owner.reloadAfterCrash(self.#context.descriptor.id);
      self.#isReloadedAfterCrash = true;
      self.#submitUsersWrite(call);
    },
    reserve: (self, call) => self.#openTransactions().reserve(call),
    load: (self, call) => self.#submitWrite(call),
    destroy: (self, call) => {
      self.#replica.directoryUpdater.reloadAfterCrash();
      self.writes.submit(call);
    },
    read: (self, call) => self.#submitRead(call),
    list: (self, call) => self.#submitRead(call),
    watch: (self, call) => {
      if (self.leader.replication.hasAppliedInherited) arrivalRevisions.set(call, self.#machine.head.revision);
      self.#submitQuery(call);
    },
    export: (self, call) => self.#submitQuery(call),
    describe: (self, call) => self.#submitQuery(call),
    verify: (self, call) => self.#submitQuery(call),
    order: (self, call) => self.#submitQuery(call),
    conform: (self, call) => {
      // A term that has yet to collect the earlier intents needs a write quorum for that, which confirms it too.
      if (self.leader.replication.term.floorRaised) self.#submitQuery(call);
      else self.#serve(call);
    },
  };

  /** What is done with a query once the leadership is confirmed. */
  static readonly #queryHandlers: Handlers<LeaderService, QueryType> = {
    read: (self, call) => self.#serveUnlessDue(call),
    list: (self, call) => self.#serveUnlessDue(call),
    watch: (self, call) => self.#serveData(call),
    export: (self, call) => self.#serveData(call),
    describe: (self, call) => {
      if (call.request.load) self.#dryRunRestore(call, call.request.load);
      else self.#openOperations().describe.submit(call);
    },
    verify: (self, call) => self.#openOperations().verifier.submit(call),
    order: (self, call) => self.#openOperations().admin.submit(call),
    conform: (self, call) => self.#openOperations().membershipChange.submit(call),
  };

  /** What is done with a query once the keys may be read. */
  static readonly #dataHandlers: Handlers<LeaderService, DataQueryType> = {
    read: (self, call) => self.#answerUnlessHeld(call),
    list: (self, call) => self.#answerUnlessHeld(call),
    watch: (self, call) =>
      self.#openWatches().submit(call, call.request.after ?? arrivalRevisions.get(call) ?? self.#machine.head.revision),
    export: (self, call) => {
      const serve = (): void => self.#replica.exports.submit(call);
      if (self.#machine.head.twoPhase) self.#openTransactions().holdExport(call, serve);
      else serve();
    },
  };

  readonly leader: KvLeader;
  readonly writes: Writes;
  readonly following: Following;
  readonly #context: PartitionContext;
  readonly #node: Ports;
  readonly #replica: ReplicaParts;
  readonly #machine: StateMachine;
  readonly #time: PartitionTime;
  #reads: Reads<Query> | undefined;
  #expiry: Expiry | undefined;
  #watches: Watches | undefined;
  #transactions: Transactions | undefined;
  #operations: LeaderOperations | undefined;
  #reconciler: PlacementReconciler | undefined;
  /** What the last reconciler has left. */
  #settlement: Settlement | undefined;
  /** Whether the node has stored that it is to load the partition after a crash. That lasts until it is unloaded. */
  #isReloadedAfterCrash = false;

  constructor(context: PartitionContext, node: Ports, replica: ReplicaParts, leader: KvLeader, traffic: Traffic) {
    const { replication, machine } = leader;
    const { head } = machine;
    this.leader = leader;
    this.#context = context;
    this.#node = node;
    this.#replica = replica;
    this.#machine = machine;
    machine.queueEvents = undefined;
    this.#time = new PartitionTime(context, replication, head);
    this.writes = new Writes(context, replication, head, this.#time);
    this.following = new Following(context, head, replication.term.intent, traffic);
    this.#settlement = firstSettlement(context, replication, head);
  }

  /** Built at its first use, and dropped by `advance` once it is settled. */
  get reconciler(): PlacementReconciler {
    return (this.#reconciler ??= new PlacementReconciler(
      this.#context,
      this.leader,
      this.#machine.head,
      this.writes,
      this.#replica.directoryUpdater,
      this.#settlement,
    ));
  }

  /** Whether the placement needs no work, for as long as the settings, the view and the members stay the same. */
  get isSettled(): boolean {
    if (this.#reconciler) return this.#reconciler.isSettled;
    return this.#settlement !== undefined && isStillSettled(this.#settlement, this.#context, this.#machine.head);
  }

  /** Whether `advance` would do no more than `advanceData`. */
  get isSteady(): boolean {
    return !this.#reconciler && this.isSettled && !this.leader.hasIntentGc;
  }

  get hasOperations(): boolean {
    return this.#operations !== undefined;
  }

  get isFinishingTransactions(): boolean {
    return this.#transactions?.isBusy === true;
  }

  /** Takes the outcome of a client's command that has been applied. */
  report(command: ClientCommand, outcome: Outcome | Refusal): void {
    if (outcome.type !== "held") this.writes.report(command, outcome);
    else for (const call of this.writes.take(command)) this.#openTransactions().holdWrite(call, command);
  }

  submit(call: CallOf<ServedBy<"leader">>): void {
    dispatch(LeaderService.#handlers, this, call);
  }

  handle(from: NodeId, message: Message): void {
    this.#operations?.handle(from, message);
  }

  advance(): void {
    this.advanceData();
    if (this.isSteady) return;
    this.#operations?.admin.advance();
    this.#operations?.verifier.advance();
    this.reconciler.advance();
    this.#operations?.membershipChange.advance();
    this.#dropSettledParts();
  }

  /** Advances the parts that serve reads, writes and watches. */
  advanceData(): void {
    if (this.#machine.queueEvents) this.#countQueueEvents();
    if (this.#machine.head.twoPhase || this.#transactions) this.#openTransactions().advance();
    if (this.#transactions?.isIdle) this.#transactions = undefined;
    this.writes.advance();
    this.#reads?.advance();
    if (this.#reads?.isIdle) this.#reads = undefined;
    const hasExpiryWork = needsExpiry(this.#machine.head);
    if (hasExpiryWork || this.#expiry) this.#openExpiry().advance();
    if (!hasExpiryWork && this.#expiry?.isIdle) this.#expiry = undefined;
    this.#watches?.advance();
    if (this.#watches?.isIdle) this.#watches = undefined;
    if (this.#context.cluster.membership.feeds ?? this.#machine.head.feeds) advanceFeeds(this.#context, this);
  }

  tick(): void {
    this.#operations?.describe.tick();
    this.#watches?.tick();
    if (!this.following.isQuiet) this.following.tick(this);
  }

  /** The error message for a leader that cannot reach a quorum. It stays the leader, as the quorum may be back soon. */
  get problem(): string {
    const { cluster } = this.#context;
    const down = nodesOf(this.leader.replication.term.intent).filter((node) => !cluster.isUp(node));
    return `${cluster.name} leads the partition, but cannot reach ${down.map(nameOf).join(", ")}`;
  }

  /**
   * Answers every waiting call. The client is redirected to `node`, told to look for the leader (null), or told that
   * there is no quorum (undefined).
   */
  release(node: string | null | undefined): void {
    const answer = (doubtful: boolean): Answer =>
      node === undefined ? unavailable(this.problem, doubtful) : { type: "elsewhere", node, doubtful };
    if (node !== undefined) this.following.close();
    this.writes.release(answer);
    this.#operations?.release(answer);
    for (const part of [this.#reads, this.#expiry, this.#watches, this.#transactions]) part?.release(answer(false));
  }

  #countQueueEvents(): void {
    for (const [event, times] of this.#machine.queueEvents ?? [])
      for (let left = times; left > 0; left--) this.#context.count(event);
    this.#machine.queueEvents = undefined;
  }

  #openOperations(): LeaderOperations {
    const { leader, writes, reconciler } = this;
    const { largeCopies } = this.#node;
    return (this.#operations ??= new LeaderOperations(this.#context, { leader, writes, reconciler, largeCopies }));
  }

  #openReads(): Reads<Query> {
    return (this.#reads ??= new Reads(this.#context, this.leader.replication, (call) => this.#serve(call)));
  }

  #openExpiry(): Expiry {
    return (this.#expiry ??= new Expiry(
      this.#context,
      { replication: this.leader.replication, machine: this.#machine, writes: this.writes, time: this.#time },
      (call) => this.#serveData(call),
    ));
  }

  #openTransactions(): Transactions {
    return (this.#transactions ??= new Transactions(
      this.#context,
      this.#node,
      this.leader.replication,
      this.#machine,
      this.writes,
    ));
  }

  #openWatches(): Watches {
    return (this.#watches ??= new Watches(this.#context, this.leader, this.#node.scheduler));
  }

  /** Drops the reconciler, and the parts that hold it, once the placement is settled and no operator's call waits. */
  #dropSettledParts(): void {
    const settlement = this.#operations?.isIdle === false ? undefined : this.#reconciler?.settlement;
    if (!settlement) return;
    this.#settlement = settlement;
    this.#reconciler = this.#operations = undefined;
    this.leader.dropIntentGc();
  }

  #serve(call: Query): void {
    if (this.#machine.head.tombstone) call.answer({ type: "gone" });
    else dispatch(LeaderService.#queryHandlers, this, call);
  }

  #serveUnlessDue(call: CallOf<"read" | "list">): void {
    if (this.#machine.head.nextExpiryMs === null) this.#serveData(call);
    else this.#openExpiry().submit(call);
  }

  #answerUnlessHeld(call: CallOf<"read" | "list">): void {
    const isHeld = this.#machine.head.twoPhase && this.#openTransactions().holdRead(call, () => this.#serve(call));
    if (!isHeld) answerQuery(this.#context, this.#machine, call, this.#time);
  }

  #submitUsersWrite(call: CallOf<"write" | "twoPhase">): void {
    this.following.count(call);
    const tenant = rightsIn(this.#context.cluster.membership).tenantOf(call.client);
    const allowed = tenant ? withinSizeLimit(call, tenant.stored, this.#machine) : call;
    if (allowed) this.#submitWrite(allowed);
  }

  #submitWrite(call: WriteCall): void {
    if (this.#machine.head.tombstone) call.answer({ type: "gone" });
    else if (this.#transactions || call.request.type === "twoPhase") this.#openTransactions().submitWrite(call);
    else this.writes.submit(call);
  }

  #submitRead(call: CallOf<"read" | "list">): void {
    this.following.count(call);
    this.#submitQuery(call);
  }

  /** Serves the call at once while the leader holds its lease (rule 10), and otherwise after a round to a quorum. */
  #submitQuery(call: Query): void {
    if (this.#machine.head.tombstone) call.answer({ type: "gone" });
    else if (!this.leader.replication.holdsLease()) this.#openReads().submit(call);
    else {
      this.#context.count("lease_read");
      this.#serve(call);
    }
  }

  #dryRunRestore(call: Call, load: Pick<RestorePiece, "ticket" | "mode">): void {
    const description = describe(this.#context, this.leader, this.#machine.head, this.reconciler.plan, undefined);
    call.answer(
      answerFromState(this.#context, () => ({
        type: "described",
        description,
        load: this.#machine.dryRunRestore(load),
      })),
    );
  }

  #serveData(call: CallOf<DataQueryType>): void {
    const { head } = this.#machine;
    if (head.tombstone) call.answer({ type: "gone" });
    else if (isRestoring(head)) call.answer(unavailable(restoringMessage));
    else dispatch(LeaderService.#dataHandlers, this, call);
  }
}
