import type { Traffic } from "../cluster/following.js";
import type { RestorePiece } from "../kv/commands.js";
import { isRestoring } from "../kv/head.js";
import type { StateMachine } from "../kv/state-machine.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { DeclaredIntents, Message } from "../paxos/messages.js";
import { nodesOf } from "../paxos/quorums.js";
import type { KvLeader } from "./paxos-state-machine.js";
import type { Answer } from "../wire/requests.js";
import { unavailable, type Call, type CallOf } from "../wire/call.js";
import { dispatch, type Handlers, type ServedBy } from "../wire/request-table.js";
import type { DirectoryUpdater } from "./placement/directory-updater.js";
import { MembershipChange } from "./placement/membership-change.js";
import type { PartitionContext } from "./partition-context.js";
import { describe } from "./operations/description.js";
import { Expiry } from "./data/expiry.js";
import type { Exports } from "./operations/exports.js";
import { Following } from "./placement/following.js";
import { Describe } from "./operations/describe.js";
import { AdminOperations } from "./operations/admin-operations.js";
import { PartitionTime } from "./data/partition-time.js";
import { answerFromState, answerQuery } from "./data/queries.js";
import { Reads } from "./data/reads.js";
import { PlacementReconciler } from "./placement/reconciler.js";
import { Verifier } from "./operations/verifier.js";
import { Watches } from "./data/watches.js";
import { restoringMessage, Writes, type WriteCall } from "./data/writes.js";
import type { LargeCopyLimiter } from "./placement/large-copy-limiter.js";
import type { TurnScheduler } from "./ports.js";

/** The requests that take no slot. They are served once the leader has confirmed that it still leads. */
type QueryType = Exclude<ServedBy<"leader">, WriteCall["request"]["type"]>;
type Query = CallOf<QueryType>;
/** The queries that read keys. */
type DataQueryType = "read" | "list" | "watch" | "export";

export interface LeaderServiceParts {
  directoryUpdater: DirectoryUpdater;
  exports: Exports;
  traffic: Traffic;
  scheduler: TurnScheduler;
  largeCopies: LargeCopyLimiter;
}

/**
 * Serves calls at the leader, for one term. It creates the parts that do the work, and passes calls and steps to them.
 */
export class LeaderService {
  /** What is done with a call as it arrives. */
  static readonly #handlers: Handlers<LeaderService, ServedBy<"leader">> = {
    write: (self, call) => {
      self.following.count(call);
      self.#submitWrite(call);
    },
    load: (self, call) => self.#submitWrite(call),
    destroy: (self, call) => {
      self.#directoryUpdater.reloadAfterCrash();
      self.writes.submit(call);
    },
    read: (self, call) => self.#submitRead(call),
    list: (self, call) => self.#submitRead(call),
    watch: (self, call) => {
      if (self.leader.replication.hasAppliedInherited) self.#arrivalRevisions.set(call, self.#machine.head.revision);
      self.#submitQuery(call);
    },
    export: (self, call) => self.#submitQuery(call),
    describe: (self, call) => self.#submitQuery(call),
    verify: (self, call) => self.#submitQuery(call),
    order: (self, call) => self.#submitQuery(call),
    conform: (self, call) => self.#submitQuery(call),
  };

  /** What is done with a query once the leadership is confirmed. */
  static readonly #queryHandlers: Handlers<LeaderService, QueryType> = {
    read: (self, call) => self.#expiry.submit(call),
    list: (self, call) => self.#expiry.submit(call),
    watch: (self, call) => self.#serveData(call),
    export: (self, call) => self.#serveData(call),
    describe: (self, call) => {
      if (call.request.load) self.#dryRunRestore(call, call.request.load);
      else self.#describe.submit(call);
    },
    verify: (self, call) => self.#verifier.submit(call),
    order: (self, call) => self.#adminOperations.submit(call),
    conform: (self, call) => self.#membershipChange.submit(call),
  };

  /** What is done with a query once the keys may be read. */
  static readonly #dataHandlers: Handlers<LeaderService, DataQueryType> = {
    read: (self, call) => answerQuery(self.#context, self.#machine, call),
    list: (self, call) => answerQuery(self.#context, self.#machine, call),
    watch: (self, call) =>
      self.#watches.submit(call, call.request.after ?? self.#arrivalRevisions.get(call) ?? self.#machine.head.revision),
    export: (self, call) => self.#exports.submit(call),
  };

  readonly leader: KvLeader;
  readonly writes: Writes;
  readonly reconciler: PlacementReconciler;
  readonly following: Following;
  readonly #context: PartitionContext;
  readonly #machine: StateMachine;
  readonly #directoryUpdater: DirectoryUpdater;
  readonly #reads: Reads<Query>;
  readonly #adminOperations: AdminOperations;
  readonly #describe: Describe;
  readonly #verifier: Verifier;
  readonly #membershipChange: MembershipChange;
  readonly #expiry: Expiry;
  readonly #watches: Watches;
  readonly #exports: Exports;
  /** For a watch that starts from now: the revision at its arrival, so that it sees the writes that were sent after it. */
  readonly #arrivalRevisions = new WeakMap<Call, number>();

  constructor(
    context: PartitionContext,
    leader: KvLeader,
    { directoryUpdater, exports, traffic, scheduler, largeCopies }: LeaderServiceParts,
  ) {
    const { replication, machine } = leader;
    const { head } = machine;
    const described = (declared?: DeclaredIntents): Answer => ({
      type: "described",
      description: describe(context, leader, head, this.reconciler.plan, declared),
    });
    this.leader = leader;
    const time = new PartitionTime(context, replication, head);
    this.writes = new Writes(context, replication, head, time);
    this.reconciler = new PlacementReconciler(context, leader, head, this.writes, directoryUpdater);
    this.following = new Following(context, head, this.reconciler, replication.term.intent, traffic);
    this.#context = context;
    this.#machine = machine;
    this.#directoryUpdater = directoryUpdater;
    this.#reads = new Reads(context, replication, (call) => this.#serve(call));
    this.#adminOperations = new AdminOperations(context, head, this.reconciler, replication.term.intent, described);
    this.#describe = new Describe(context, described);
    this.#verifier = new Verifier(context, replication, head, this.writes);
    this.#membershipChange = new MembershipChange(context, leader, head, this.reconciler, largeCopies);
    this.#expiry = new Expiry(context, { replication, machine, writes: this.writes, time }, (call) =>
      this.#serveData(call),
    );
    this.#watches = new Watches(context, leader, scheduler);
    this.#exports = exports;
  }

  submit(call: CallOf<ServedBy<"leader">>): void {
    dispatch(LeaderService.#handlers, this, call);
  }

  handle(from: NodeId, message: Message): void {
    if (message.type === "polled") this.#describe.electorate.handlePolled(from, message);
    if (message.type === "audited") this.#verifier.handleScrubReport(from, message);
  }

  advance(): void {
    this.writes.advance();
    this.#reads.advance();
    this.#expiry.advance();
    this.#watches.advance();
    this.#adminOperations.advance();
    this.#verifier.advance();
    this.reconciler.advance();
    this.#membershipChange.advance();
  }

  tick(): void {
    this.#describe.tick();
    this.#watches.tick();
    this.following.tick();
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
    this.writes.release(answer);
    this.#adminOperations.release(answer);
    for (const part of [
      this.#reads,
      this.#describe,
      this.#verifier,
      this.#membershipChange,
      this.#expiry,
      this.#watches,
    ])
      part.release(answer(false));
  }

  #serve(call: Query): void {
    if (this.#machine.head.tombstone) call.answer({ type: "gone" });
    else dispatch(LeaderService.#queryHandlers, this, call);
  }

  #submitWrite(call: WriteCall): void {
    if (this.#machine.head.tombstone) call.answer({ type: "gone" });
    else this.writes.submit(call);
  }

  #submitRead(call: CallOf<"read" | "list">): void {
    this.following.count(call);
    this.#submitQuery(call);
  }

  #submitQuery(call: Query): void {
    if (this.#machine.head.tombstone) call.answer({ type: "gone" });
    else this.#reads.submit(call);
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
