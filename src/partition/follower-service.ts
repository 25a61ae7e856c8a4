import { policyProblem, withoutEmptyZones, zoneProblem } from "../model/policy.js";
import { isRestoring } from "../kv/head.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { KvPaxosNode } from "./paxos-state-machine.js";
import { includes, isElectorateQuorum, isWriteQuorum, nodesOf } from "../paxos/quorums.js";
import { holdMsMax, isCallOf, unavailable, type Call, type CallOf } from "../wire/call.js";
import type { PartitionContext } from "./partition-context.js";
import { isOnlyReplicaUnusable } from "./operations/forced-deletion.js";
import { confinementProblem, obstacleTo, placementOf, type PlanContext } from "./placement/plan.js";
import { answerQuery, type QueryContext } from "./data/queries.js";
import type { PartitionOwner } from "./ports.js";
import { meetsOwnTransaction } from "./two-phase/held-reads.js";

type Context = PlanContext &
  QueryContext &
  Pick<PartitionContext, "storage" | "tuning" | "now" | "isUp" | "isHalted" | "stopCause" | "clusterVersion" | "count">;

/**
 * Handles calls at a node that does not lead. It redirects them to the leader, or holds them while it finds or becomes
 * one. It also serves the calls that need no leader: stale reads and `elect`.
 */
export class FollowerService {
  readonly #context: Context;
  readonly #paxos: KvPaxosNode;
  readonly #owner: Pick<PartitionOwner, "refreshView">;
  #held: Call[] = [];
  #searchingSinceMs: number | undefined;
  #refreshedAtMs = -Infinity;

  constructor(context: Context, paxos: KvPaxosNode, owner: Pick<PartitionOwner, "refreshView">) {
    this.#context = context;
    this.#paxos = paxos;
    this.#owner = owner;
  }

  get isQuiet(): boolean {
    return this.#searchingSinceMs === undefined;
  }

  /** Redirects the call if a leader is known to be up and the client does not doubt that. Otherwise holds it. */
  admit(call: Call): void {
    const context = this.#context;
    const { leader, boot } = context.view.office;
    const isInDoubt = isCallOf(call, "locate") && call.request.doubt;
    const trustsView = !isInDoubt && !this.#paxos.isLeaderElect && !this.#paxos.candidate;
    if (trustsView && leader !== null && leader !== context.self && context.isUp(leader, boot)) {
      this.redirect(call, leader);
      return;
    }
    this.#held.push(call);
    this.#searchingSinceMs ??= context.now();
    this.#paxos.findLeader();
  }

  /**
   * Answers "unavailable" at once, so that the client knows that its write had no effect. The search for a repair or a
   * leader goes on.
   */
  refuse(call: Call): void {
    call.answer(unavailable(this.#delayCause()));
    this.#paxos.findLeader();
  }

  /** Runs the election that an operator has asked for, with replicas near this node and without a pre-vote (rule 3). */
  elect(call: CallOf<"elect">): void {
    const context = this.#context;
    const { self, cluster, view } = context;
    const { policy, version } = view.rules;
    const { sizes } = cluster.topology;
    const problem = context.isBarred(self)
      ? `${cluster.name} is leaving the cluster`
      : (zoneProblem(policy, sizes, cluster.zone) ??
        policyProblem({ ...withoutEmptyZones(policy, sizes), mirrors: [] }, sizes)?.message);
    if (problem !== undefined) {
      call.answer({ type: "refused", code: "INVALID_ARGUMENT", message: problem });
      return;
    }
    const intent = placementOf(context, policy).intentNear(cluster.zone, [
      self,
      ...nodesOf(view.office.intent).filter((node) => cluster.isUp(node)),
    ]);
    const leads = this.#paxos.leader !== undefined && includes(view.office.intent, self);
    const obstacle =
      confinementProblem(context, nodesOf(intent)) ??
      obstacleTo({ leader: self, intent, electorate: [[self]], mirrors: [], awaited: [] }, cluster.isUp);
    if (leads) this.redirect(call, self);
    else if (obstacle !== undefined) call.answer({ type: "refused", code: "UNAVAILABLE", message: obstacle });
    else if (!this.#paxos.log.isIntact) call.answer(unavailable(this.#delayCause()));
    else {
      this.#held.push(call);
      this.#searchingSinceMs ??= context.now();
      this.#paxos.forceElection({ intent, policyVersion: version });
    }
  }

  /**
   * Redirects a client that wants stale reads to the nearest copy that is up, and returns whether it did. Among equally
   * near copies the leader comes first, as it is never behind.
   */
  locateCopy(call: CallOf<"locate">): boolean {
    const context = this.#context;
    const distance = (node: NodeId): number =>
      context.cluster.topology.rttMs(call.zone, context.cluster.topology.zoneOf(node));
    const [nearest] = this.#copies()
      .filter((node) => context.isUp(node))
      .sort((a, b) => distance(a) - distance(b));
    // `doubt` means that some copy has turned the client away. This node's view may be stale, so it offers only its own
    // copy.
    if (nearest === undefined || (call.request.doubt && distance(nearest) > distance(context.self))) return false;
    const own = this.#copies().includes(context.self) ? context.self : undefined;
    const node = call.request.doubt ? own : nearest;
    if (node !== undefined) this.redirect(call, node);
    return node !== undefined;
  }

  /** Answers a read from this node's copy, if that has reached the revision `atLeast`. */
  readStale(call: CallOf<"read" | "list">, atLeast: number): void {
    const context = this.#context;
    const { machine } = this.#paxos.log;
    if (!this.#copies().includes(context.self)) call.answer({ type: "elsewhere", node: null, doubtful: false });
    // A copy with no slot has not been filled yet, and must not be mistaken for an empty partition.
    else if (
      !machine ||
      machine.head.slot === 0 ||
      machine.head.revision < atLeast ||
      machine.head.tombstone ||
      isRestoring(machine.head) ||
      meetsOwnTransaction(machine, call)
    ) {
      call.answer({ type: "behind" });
    } else {
      context.count("stale_read");
      answerQuery(context, machine, call);
    }
  }

  redirect(call: Call, node: NodeId): void {
    if (!isCallOf(call, "locate", "elect")) call.answer({ type: "elsewhere", node, doubtful: false });
    else call.answer({ type: "located", partition: this.#context.descriptor.id, node, created: false });
  }

  /** Removes and returns the held calls, when a leader is found or the partition is closed. */
  take(): Call[] {
    this.#searchingSinceMs = undefined;
    return this.#held.splice(0);
  }

  /** Sends the held calls to the node that a search for the leader has found. */
  handleLeaderFound(found: NodeId): void {
    for (const call of this.take()) {
      if (isCallOf(call, "elect")) call.answer(unavailable(`${nameOf(found)} has won instead`, true));
      else this.redirect(call, found);
    }
  }

  tick(): void {
    if (this.#searchingSinceMs === undefined) return;
    const context = this.#context;
    const now = context.now();
    const obstacle = this.#obstacle();
    this.#redirectToOnlyReplica();
    const isStuck = obstacle !== undefined || now - this.#searchingSinceMs > holdMsMax;
    if (isStuck && now - this.#refreshedAtMs > holdMsMax) {
      this.#refreshedAtMs = now;
      this.#owner.refreshView(context.storage.info);
    }
    this.#held = this.#held.filter((call) => {
      if (now - call.arrivedAtMs < (obstacle === undefined ? holdMsMax : context.tuning.heartbeatMs)) return true;
      call.answer(unavailable(obstacle ?? this.#delayCause(), isCallOf(call, "elect")));
      return false;
    });
    if (this.#held.length > 0) this.#paxos.findLeader();
    else if (!this.#paxos.candidate) this.#searchingSinceMs = undefined;
  }

  /**
   * Redirects the held calls to the partition's only replica if that cannot vote. It alone can say why, and delete the
   * partition.
   */
  #redirectToOnlyReplica(): void {
    const { self, view } = this.#context;
    const [only, other] = nodesOf(view.office.intent);
    if (only === undefined || only === self || other !== undefined) return;
    if (!this.#paxos.candidate?.preVote?.cannotVote(only)) return;
    for (const call of this.#held) if (!isCallOf(call, "elect")) this.redirect(call, only);
    this.#held = this.#held.filter((call) => isCallOf(call, "elect"));
  }

  #copies(): NodeId[] {
    const { office, rules } = this.#context.view;
    const mirrors =
      rules.policy.mirrors.length > 0 ? placementOf(this.#context, rules.policy).mirrors(office.intent) : [];
    return [...(office.leader === null ? [] : [office.leader]), ...nodesOf(office.intent), ...mirrors];
  }

  /** Why no leader can be elected, if the failure detector already shows a cause. */
  #obstacle(): string | undefined {
    const { cluster, view } = this.#context;
    const { office, electorate } = view;
    const down = (nodes: NodeId[]): string =>
      nodes
        .filter((node) => !cluster.isUp(node))
        .map(nameOf)
        .join(", ");
    if (this.#context.isHalted) return 'the partition has lost its quorum for good, and waits for "abandon" to end';
    if (this.#paxos.isLeaderElect) return undefined;
    if (!isWriteQuorum(office.intent, cluster.isUp)) {
      return `the partition needs more of its replicas, and ${cluster.name} cannot reach ${down(nodesOf(office.intent))}`;
    }
    const hasLeader =
      office.leader !== null && office.leader !== cluster.self && cluster.isUp(office.leader, office.boot);
    if (hasLeader || isElectorateQuorum(electorate, cluster.isUp)) return undefined;
    return `the partition needs an election, and ${cluster.name} cannot reach its electors ${down(nodesOf(electorate))}`;
  }

  /** The end of the error message for a damaged copy: whether a repair can still come. */
  #repairOutlook(): string {
    const paxos = this.#paxos;
    if (paxos.isCatchingUp || !isOnlyReplicaUnusable(this.#context, paxos)) return "and is not repaired yet";
    const mirror = paxos.laggingMirror;
    const cause =
      mirror === undefined
        ? "and no other whole copy answers"
        : `and the mirror at ${nameOf(mirror)} lacks writes that may have been acknowledged`;
    return `${cause}; to give up its keys, delete the partition or restore it with --overwrite`;
  }

  #delayCause(): string {
    const { cluster, stopCause } = this.#context;
    const { name } = cluster;
    if (stopCause !== undefined) return `the partition is stopped at ${name} (${stopCause})`;
    if (!this.#paxos.log.isIntact) return `the partition's copy at ${name} is damaged, ${this.#repairOutlook()}`;
    const silent = this.#paxos.candidate?.preVote?.silentNodes.map(nameOf) ?? [];
    return `the partition has no leader yet${silent.length > 0 ? `; ${name} waits for ${silent.join(", ")}` : ""}`;
  }
}
