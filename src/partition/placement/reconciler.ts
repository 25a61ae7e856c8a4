import { isChanging } from "../../cluster/membership.js";
import type { Topology } from "../../cluster/topology.js";
import type { Head } from "../../kv/head.js";
import { operationIdsOf, type PlacementSettings } from "../../kv/placement-settings.js";
import type { NodeId } from "../../model/node-id.js";
import { includes, isSameGroups, isSameIntent, nodesOf } from "../../paxos/quorums.js";
import type { Leader } from "../../paxos/leader.js";
import type { View } from "../../paxos/view.js";
import type { DirectoryUpdater } from "./directory-updater.js";
import { ElectorateClosure } from "./electorate-closure.js";
import type { PartitionContext } from "../partition-context.js";
import { obstacleTo, planFor, planToStay, sharedPlan, type Plan, type PlanContext } from "./plan.js";
import type { Settlement } from "./settlement.js";
import type { Writes } from "../data/writes.js";

type Context = PlanContext &
  Pick<
    PartitionContext,
    | "clusterVersion"
    | "send"
    | "tuning"
    | "now"
    | "wallMs"
    | "isUp"
    | "wasUpWithin"
    | "isNodeStopping"
    | "updateView"
    | "count"
    | "countMove"
  >;

const endedMax = 8;

/** What a plan was computed from. */
interface PlanInputs {
  settings: PlacementSettings;
  topology: Topology;
  isRebalancing: boolean;
}

/** The settings once their goal is over. */
function withGoalEnded(settings: PlacementSettings, failure: string | null): PlacementSettings {
  const ended = [...settings.ended, ...operationIdsOf(settings.goal).map((ticket) => ({ ticket, failure }))].slice(
    -endedMax,
  );
  return { ...settings, goal: null, ended };
}

/**
 * Moves a partition to where its settings say that it should be, one step at a time: record the nodes that will hold a
 * copy, collect earlier intents, hand off, move the electorate, drop old copies, and update the directory. Each step
 * follows from stored state alone, so the next leader continues wherever this one stops.
 */
export class PlacementReconciler {
  plan: Plan | undefined;
  /**
   * Set when a sweep or the rebalancer has reached this partition. During a membership change it stays in place until then, which
   * bounds how many partitions move at once.
   */
  isRebalancing = false;
  readonly closure: ElectorateClosure;
  readonly #context: Context;
  readonly #leader: Leader;
  readonly #head: Head;
  readonly #writes: Pick<Writes, "propose">;
  readonly #directoryUpdater: DirectoryUpdater;
  #planned: PlanInputs | undefined;
  #settled: (PlanInputs & { view: View }) | undefined;
  #proposedVersion = 0;
  #resumeAtMs = 0;

  constructor(
    context: Context,
    leader: Leader,
    head: Head,
    writes: Pick<Writes, "propose">,
    directoryUpdater: DirectoryUpdater,
    earlier: Settlement | undefined,
  ) {
    this.#context = context;
    this.#leader = leader;
    this.#head = head;
    this.#writes = writes;
    this.#directoryUpdater = directoryUpdater;
    this.closure = new ElectorateClosure(context, leader);
    if (!earlier) return;
    const { plan, settings, topology, view } = earlier;
    this.plan = plan;
    this.#settled = { settings, topology, isRebalancing: false, view };
    this.#planned = this.#settled;
  }

  /** What a later reconciler needs to take over from this one, or undefined while this one has work. */
  get settlement(): Settlement | undefined {
    const { plan } = this;
    const { settings, tombstone } = this.#head;
    if (!plan || !this.isSettled || this.isRebalancing || !this.mayConfigure || tombstone) return undefined;
    return { plan: sharedPlan(plan), settings, topology: this.#context.cluster.topology, view: this.#context.view };
  }

  /** Whether nothing is left to do, for as long as the settings, the view and the members stay the same. */
  get isSettled(): boolean {
    const settled = this.#settled;
    return settled?.settings === this.#head.settings && settled.view === this.#context.view && this.#isCurrent(settled);
  }

  /**
   * Whether the partition is placed as planned, its new copies are filled, and the directory knows. Nodes that are down
   * are not waited for.
   */
  get isReconciled(): boolean {
    const { plan } = this;
    const { settings } = this.#head;
    const context = this.#context;
    const { replication, handoff } = this.#leader;
    if (!plan || !this.#planned || !this.#isCurrent(this.#planned) || !this.mayConfigure || settings.goal) return false;
    if (this.#planned.settings.goal || this.#planned.settings.policyVersion !== settings.policyVersion) return false;
    if (
      handoff ||
      !this.#stays(plan) ||
      replication.term.hopMax > replication.term.ballot[2] ||
      !replication.term.floorRaised
    )
      return false;
    // The plan keeps this leader, so its own copy is not left over even if the node is leaving the cluster.
    const isLeftOver = (node: NodeId): boolean =>
      node !== context.self &&
      !(this.isSettled && this.#mayStayMember(node)) &&
      (context.isBarred(node) || (!replication.progressOf(node) && context.isUp(node)));
    return (
      this.#hasElectorateOf(plan) &&
      !settings.extras.some(isLeftOver) &&
      this.#areCopiesCurrent &&
      this.#directoryUpdater.isListed(settings)
    );
  }

  /** Whether the leader, a replica or an elector is on a node that is leaving. */
  get needsBarredNode(): boolean {
    const context = this.#context;
    const { office, electorate } = context.view;
    return [context.self, ...nodesOf(office.intent), ...nodesOf(electorate)].some((node) => context.isBarred(node));
  }

  /** Notes in the partition's listing that it has adapted to the present members. Returns whether that is done. */
  markConformed(): boolean {
    const { cluster, clusterVersion } = this.#context;
    return clusterVersion < 2 || this.#directoryUpdater.mark(cluster.membership.epoch);
  }

  /** Why the plan cannot be carried out now, as far as the failure detector shows. */
  get obstacle(): string | undefined {
    const plan = this.plan ?? this.#makePlan(this.#head.settings);
    return this.#obstacleTo(plan) ?? this.#obstacleTo({ ...plan, electorate: this.#context.view.electorate.groups });
  }

  /** Whether the settings are the latest, so that a change to them can be proposed. */
  get mayConfigure(): boolean {
    return this.#leader.replication.hasAppliedInherited && this.#proposedVersion <= this.#head.settings.version;
  }

  configure(settings: PlacementSettings): void {
    this.#directoryUpdater.reloadAfterCrash();
    this.#proposedVersion = this.#head.settings.version + 1;
    this.#writes.propose([{ type: "configure", settings: { ...settings, version: this.#proposedVersion } }]);
  }

  advance(): void {
    const { settings, tombstone } = this.#head;
    if (this.mayConfigure && this.#leader.intentGc.hasDroppedLearner(settings.version)) this.configure(settings);
    if (!this.mayConfigure || (this.isSettled && !tombstone)) return;
    const { term } = this.#leader.replication;
    if (tombstone) {
      this.#settled = undefined;
      this.#directoryUpdater.writeTombstone(tombstone, [...settings.extras, ...term.earlier]);
      return;
    }
    this.#context.updateView({ rules: { version: settings.policyVersion, policy: settings.policy } });
    const plan = this.#currentPlan(settings);
    const wanted = [...new Set([this.#context.self, plan.leader, ...nodesOf(plan.intent), ...plan.mirrors])];
    const leader = this.#leader;
    const isOneOfMany = settings.goal ? settings.goal.kind === "move" && settings.goal.automatic : this.isRebalancing;
    leader.isThrifty = isOneOfMany && this.#context.clusterVersion >= 2;
    if (!this.#recordExtras(settings, [...wanted, ...term.earlier], plan)) return;
    leader.replication.setLearners(wanted.filter((node) => !includes(term.intent, node)));
    // Each elector that stays must hear of the GC ballot, or it would keep the old intents.
    leader.intentGc.electorate.isThrifty = leader.isThrifty && !term.floorRaised && !this.#hasElectorateOf(plan);
    leader.intentGc.maybeCollect();
    // The electorate's move may share its first round with the GC ballot's.
    const mayMoveElectorate = term.floorRaised || (leader.isThrifty && leader.intentGc.electorate.isBusy);
    if (!this.#handOver(settings, plan) || !mayMoveElectorate) return;
    if (!this.#moveElectorate(settings, plan) || !term.floorRaised) return;
    const leaving = settings.extras.filter((node) => !wanted.includes(node));
    const canWait = (node: NodeId): boolean => this.#mayStayMember(node) && !this.#context.isUp(node);
    const next = this.#cleanUp(settings, leaving);
    if (next !== settings) this.configure(next);
    else if (leaving.every(canWait) && !settings.goal && this.#directoryUpdater.isListed(settings)) {
      this.#settled = { ...this.#inputs, view: this.#context.view };
    }
  }

  get #inputs(): PlanInputs {
    return {
      settings: this.#head.settings,
      topology: this.#context.cluster.topology,
      isRebalancing: this.isRebalancing,
    };
  }

  get #areCopiesCurrent(): boolean {
    return this.#leader.replication.copies.every(
      ({ node, knowsView, isBehind }) => (knowsView && !isBehind) || !this.#context.isUp(node),
    );
  }

  #isCurrent({ topology, isRebalancing }: PlanInputs): boolean {
    return topology === this.#context.cluster.topology && isRebalancing === this.isRebalancing;
  }

  /** Whether the node is leaving, in a change that can be called off. Its copy must then not be forgotten. */
  #mayStayMember(node: NodeId): boolean {
    const { membership, topology } = this.#context.cluster;
    return topology.stateOf(node) === "leaving" && membership.revocable?.includes(node) === true;
  }

  #hasElectorateOf(plan: Plan): boolean {
    return isSameGroups(this.#context.view.electorate, { groups: plan.electorate });
  }

  #stays(plan: Plan): boolean {
    return plan.leader === this.#context.self && isSameIntent(plan.intent, this.#leader.replication.term.intent);
  }

  /**
   * Returns the plan. It is computed again only when its inputs change, so that a node that goes down and comes back
   * does not redirect a move.
   */
  #currentPlan(settings: PlacementSettings): Plan {
    const planned = this.#planned;
    const isSame =
      planned?.settings.goal?.ticket === settings.goal?.ticket &&
      planned?.settings.policyVersion === settings.policyVersion;
    if (this.plan && isSame && this.#isCurrent(planned)) return this.plan;
    const plan = (this.plan = this.#makePlan(settings));
    const { handoff } = this.#leader;
    const goesOn = handoff?.successor === plan.leader && isSameIntent(handoff.intent, plan.intent);
    if (!goesOn && !this.#context.isNodeStopping) this.#leader.handoff = undefined;
    this.#planned = this.#inputs;
    return plan;
  }

  #makePlan({ policy, goal }: PlacementSettings): Plan {
    const context = this.#context;
    const { intent } = this.#leader.replication.term;
    const waits = !goal && !this.isRebalancing && isChanging(context.cluster.membership);
    return waits ? planToStay(context, intent, policy) : planFor(context, intent, policy, goal);
  }

  /**
   * Adds the holders outside the intent to `extras`, and returns whether all were there already. Such a node is
   * recorded from before it gets a copy until it has dropped it, so that no copy is forgotten.
   */
  #recordExtras(settings: PlacementSettings, holders: NodeId[], plan: Plan): boolean {
    const { intent } = this.#leader.replication.term;
    const unlisted = holders.filter((node) => !includes(intent, node) && !settings.extras.includes(node));
    if (unlisted.length === 0) return true;
    // To list the replicas that are about to be replaced as well saves a slot later.
    const replaced = this.#leader.isThrifty ? nodesOf(intent).filter((node) => !includes(plan.intent, node)) : [];
    this.configure({ ...settings, extras: [...new Set([...settings.extras, ...unlisted, ...replaced])] });
    return false;
  }

  /** Starts or gives up a handoff as the plan requires. Returns whether the leader and the replicas are as planned. */
  #handOver(settings: PlacementSettings, plan: Plan): boolean {
    const leader = this.#leader;
    const { term } = leader.replication;
    const stays = this.#stays(plan);
    // A hop (the next ballot of a handoff) that was declared and not handed over is undone with one more hop (rule 8).
    if (stays && plan.problem === undefined && term.hopMax === term.ballot[2] && !leader.handoff) return true;
    if (this.#context.now() < this.#resumeAtMs) return false;
    const { handoffStallCause: stalled } = leader;
    const step = { ...plan, electorate: this.#context.view.electorate.groups };
    const obstacle = stalled ?? this.#obstacleTo(step);
    leader.handoffStallCause = undefined;
    if (obstacle !== undefined) {
      leader.handoff = undefined;
      if (stalled !== undefined || !this.#mayWait(settings, step)) this.#giveUp(settings, obstacle);
    } else if (!leader.handoff) {
      if (stays) this.#context.count("hop_undone");
      leader.beginHandoff(plan.leader, plan.intent, plan.awaited, (node) => this.#isExpected(node));
    }
    return false;
  }

  /** Returns whether the electorate is as planned. */
  #moveElectorate(settings: PlacementSettings, plan: Plan): boolean {
    if (this.#leader.isMovingElectorate) return false;
    if (this.#hasElectorateOf(plan)) return true;
    if (this.#context.now() < this.#resumeAtMs) return false;
    const obstacle = this.#obstacleTo(plan);
    // A move whose data has arrived can no longer fail. It waits until the Leader Zone can follow.
    if (obstacle === undefined) this.closure.move(plan.electorate);
    else if (settings.goal?.kind !== "move" && !this.#mayWait(settings, plan)) this.#giveUp(settings, obstacle);
    return false;
  }

  /** Drops the copies that are left over, and returns the settings with what has been achieved. */
  #cleanUp(settings: PlacementSettings, leaving: NodeId[]): PlacementSettings {
    const { replication, intentGc } = this.#leader;
    const context = this.#context;
    // A node that leaves the cluster is not waited for while it is down. It serves nothing once it knows.
    const notAwaited = leaving.filter(
      (node) => context.isBarred(node) && !context.isUp(node) && !this.#mayStayMember(node),
    );
    const dropped = [
      ...intentGc.dropCopies(
        leaving.filter((node) => !notAwaited.includes(node)),
        settings.version,
      ),
      ...notAwaited,
    ];
    const updateListing = (): PlacementSettings["listed"] =>
      this.#directoryUpdater.updateListing(settings, settings.goal ? undefined : this.#conformedEpoch);
    if (leaving.some((node) => context.isUp(node) && !dropped.includes(node))) {
      if (this.#leader.isThrifty) updateListing();
      return settings;
    }
    const extras = settings.extras.filter(
      (node) => !dropped.includes(node) && !includes(replication.term.intent, node),
    );
    let next = extras.length < settings.extras.length ? { ...settings, extras } : settings;

    const { goal } = settings;
    if (goal && this.#areCopiesCurrent) {
      next = withGoalEnded(next, null);
      if (goal.kind === "move" && goal.from !== goal.zone) {
        next.lastMove = { from: goal.from, to: goal.zone, reason: goal.reason, atMs: context.wallMs() };
        context.countMove();
      }
    }
    const listed = updateListing();
    // One slot then records both the dropped copies and the listing.
    if (!goal && this.#leader.isThrifty && this.#directoryUpdater.isBusy) return settings;
    return listed === settings.listed ? next : { ...next, listed };
  }

  /** For a partition that is placed as planned: the membership's epoch, if the partition has adapted to that. */
  get #conformedEpoch(): number | undefined {
    const context = this.#context;
    if (!this.isRebalancing || context.clusterVersion < 2 || !this.closure.isClosed) return undefined;
    const lags = this.#leader.replication.copies.some(({ node, isBehind }) => isBehind && context.isUp(node));
    return lags || this.needsBarredNode ? undefined : context.cluster.membership.epoch;
  }

  /** Whether a handoff still waits for the node. One that receives a large copy can seem to be down for a moment. */
  #isExpected(node: NodeId): boolean {
    return this.#context.wasUpWithin(node, this.#context.tuning.stallMs / 2);
  }

  #obstacleTo(plan: Plan): string | undefined {
    return obstacleTo(plan, this.#context.cluster.isUp);
  }

  /**
   * Whether the goal should wait for nodes that went down recently, as a busy node can seem to be down for a moment.
   * Only a goal that names a destination waits, and only before a hop is declared: until that hop is undone, every
   * election needs those nodes.
   */
  #mayWait({ goal }: PlacementSettings, plan: Plan): boolean {
    const { term } = this.#leader.replication;
    if (!goal || goal.kind === "collect" || term.hopMax > term.ballot[2] || this.#context.isNodeStopping) return false;
    const mayReturn = (node: NodeId): boolean => this.#context.wasUpWithin(node, this.#context.tuning.stallMs);
    return obstacleTo(plan, mayReturn) === undefined;
  }

  /**
   * Fails a goal that names a destination, and the partition stays where it is. A change that the policy demands is
   * tried again later.
   */
  #giveUp(settings: PlacementSettings, obstacle: string): void {
    const context = this.#context;
    if (settings.goal && settings.goal.kind !== "collect") {
      context.count("move_failed");
      const restUntilMs = Math.max(settings.restUntilMs, context.wallMs() + context.tuning.stallMs);
      this.configure({ ...withGoalEnded(settings, obstacle), restUntilMs });
    } else {
      this.plan = undefined;
      this.#resumeAtMs = context.now() + context.tuning.stallMs / 5;
    }
  }
}
