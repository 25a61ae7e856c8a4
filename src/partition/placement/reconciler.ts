import { isChanging } from "../../cluster/membership.js";
import type { Topology } from "../../cluster/topology.js";
import type { Head } from "../../kv/head.js";
import { operationIdsOf, type PlacementSettings } from "../../kv/placement-settings.js";
import type { NodeId } from "../../model/node-id.js";
import { includes, isSameGroups, isSameIntent, nodesOf } from "../../paxos/quorums.js";
import type { Leader } from "../../paxos/leader.js";
import type { View } from "../../paxos/view.js";
import type { DirectoryUpdater } from "./directory-updater.js";
import type { PartitionContext } from "../paxos-host.js";
import { obstacleTo, planFor, planToStay, type Plan } from "./plan.js";
import type { Writes } from "../data/writes.js";

const endedMax = 8;

/** What a plan was made from. */
interface Basis {
  settings: PlacementSettings;
  topology: Topology;
  isAskedToConform: boolean;
}

/** The settings once their goal is over. */
function withGoalEnded(settings: PlacementSettings, failure: string | null): PlacementSettings {
  const ended = [...settings.ended, ...operationIdsOf(settings.goal).map((ticket) => ({ ticket, failure }))].slice(
    -endedMax,
  );
  return { ...settings, goal: null, ended };
}

/**
 * Brings a partition to where its settings say that it should be, one step at a time: list the nodes that will hold a
 * copy, raise the floor, transfer, move the electorate, drop old copies, and tell the directory. Each step follows from
 * stored state alone, so the next leader goes on wherever this one is stopped.
 */
export class PlacementReconciler {
  plan: Plan | undefined;
  /** While the members change, a partition waits until it is asked. That bounds how many move at once. */
  isAskedToConform = false;
  readonly #context: PartitionContext;
  readonly #tenure: Leader;
  readonly #head: Head;
  readonly #writes: Writes;
  readonly #clerk: DirectoryUpdater;
  #planned: Basis | undefined;
  #settled: (Basis & { view: View }) | undefined;
  #proposedVersion = 0;
  #resumeAtMs = 0;

  constructor(context: PartitionContext, tenure: Leader, head: Head, writes: Writes, clerk: DirectoryUpdater) {
    this.#context = context;
    this.#tenure = tenure;
    this.#head = head;
    this.#writes = writes;
    this.#clerk = clerk;
  }

  get isSettled(): boolean {
    const settled = this.#settled;
    return settled?.settings === this.#head.settings && settled.view === this.#context.view && this.#isCurrent(settled);
  }

  /** Whether the partition is as planned, its new copies are filled, and the directory knows. Nodes that are down can wait. */
  get isInLine(): boolean {
    const { plan } = this;
    const { settings } = this.#head;
    const context = this.#context;
    const { replication: leader, handoff: transfer } = this.#tenure;
    if (!plan || !this.#planned || !this.#isCurrent(this.#planned) || !this.mayConfigure || settings.goal) return false;
    if (this.#planned.settings.goal || this.#planned.settings.policyVersion !== settings.policyVersion) return false;
    if (transfer || !this.#stays(plan) || leader.term.hopMax > leader.term.ballot[2] || !leader.term.floorRaised)
      return false;
    // The leader stays by now, so its own copy is not left over even if it is barred.
    const isLeft = (node: NodeId): boolean =>
      node !== context.self && (context.isBarred(node) || (!leader.copies.has(node) && context.isUp(node)));
    return (
      isSameGroups(context.view.electorate, { groups: plan.electorate }) &&
      !settings.extras.some(isLeft) &&
      this.#isInformed &&
      this.#clerk.isListed(settings)
    );
  }

  /** What keeps the partition from where it is to be, as far as the failure detector tells. */
  get obstacle(): string | undefined {
    const plan = this.plan ?? this.#makePlan(this.#head.settings);
    return this.#obstacleTo(plan) ?? this.#obstacleTo({ ...plan, electorate: this.#context.view.electorate.groups });
  }

  /** Whether the settings are the latest, so that a change to them can be proposed. */
  get mayConfigure(): boolean {
    return this.#tenure.replication.hasAppliedInherited && this.#proposedVersion <= this.#head.settings.version;
  }

  configure(settings: PlacementSettings): void {
    this.#clerk.bookmark();
    this.#proposedVersion = this.#head.settings.version + 1;
    this.#writes.propose([{ type: "configure", settings: { ...settings, version: this.#proposedVersion } }]);
  }

  advance(): void {
    const { settings, tombstone } = this.#head;
    if (this.mayConfigure && this.#tenure.intentGc.hasDroppedLearner(settings.version)) this.configure(settings);
    if (!this.mayConfigure || (this.isSettled && !tombstone)) return;
    const { term } = this.#tenure.replication;
    if (tombstone) {
      this.#settled = undefined;
      this.#clerk.entomb(tombstone, [...settings.extras, ...term.earlier]);
      return;
    }
    this.#context.updateView({ rules: { version: settings.policyVersion, policy: settings.policy } });
    const plan = this.#planUnder(settings);
    const wanted = [...new Set([this.#context.self, plan.leader, ...nodesOf(plan.intent), ...plan.mirrors])];
    if (!this.#enlist(settings, [...wanted, ...term.earlier])) return;
    this.#tenure.replication.setLearners(wanted.filter((node) => !includes(term.intent, node)));
    this.#tenure.intentGc.maybeCollect();
    if (!this.#transfer(settings, plan) || !term.floorRaised || !this.#moveElectorate(settings, plan)) return;
    const leaving = settings.extras.filter((node) => !wanted.includes(node));
    const next = this.#tidy(settings, leaving);
    if (next !== settings) this.configure(next);
    else if (leaving.length === 0 && !settings.goal && this.#clerk.isListed(settings)) {
      this.#settled = { ...this.#basis, view: this.#context.view };
    }
  }

  get #basis(): Basis {
    return {
      settings: this.#head.settings,
      topology: this.#context.cluster.topology,
      isAskedToConform: this.isAskedToConform,
    };
  }

  get #isInformed(): boolean {
    return [...this.#tenure.replication.copies].every(
      ([node, { knowsView: introduced, isBehind: behind }]) => (introduced && !behind) || !this.#context.isUp(node),
    );
  }

  #isCurrent({ topology, isAskedToConform }: Basis): boolean {
    return topology === this.#context.cluster.topology && isAskedToConform === this.isAskedToConform;
  }

  #stays(plan: Plan): boolean {
    return plan.leader === this.#context.self && isSameIntent(plan.intent, this.#tenure.replication.term.intent);
  }

  /** A plan is kept while what it was made from is, so that a node that comes and goes does not redirect a move. */
  #planUnder(settings: PlacementSettings): Plan {
    const planned = this.#planned;
    const isSame =
      planned?.settings.goal?.ticket === settings.goal?.ticket &&
      planned?.settings.policyVersion === settings.policyVersion;
    if (this.plan && isSame && this.#isCurrent(planned)) return this.plan;
    const plan = (this.plan = this.#makePlan(settings));
    const { handoff: transfer } = this.#tenure;
    const goesOn = transfer?.successor === plan.leader && isSameIntent(transfer.intent, plan.intent);
    if (!goesOn && !this.#context.isNodeStopping) this.#tenure.handoff = undefined;
    this.#planned = this.#basis;
    return plan;
  }

  #makePlan({ policy, goal }: PlacementSettings): Plan {
    const context = this.#context;
    const { intent } = this.#tenure.replication.term;
    const waits = !goal && !this.isAskedToConform && isChanging(context.cluster.roster);
    return waits ? planToStay(context, intent, policy) : planFor(context, intent, policy, goal);
  }

  /** A node outside the intent is listed before it gets a copy and until it has dropped it, so none is forgotten. */
  #enlist(settings: PlacementSettings, holders: NodeId[]): boolean {
    const { intent } = this.#tenure.replication.term;
    const unlisted = holders.filter((node) => !includes(intent, node) && !settings.extras.includes(node));
    if (unlisted.length > 0) this.configure({ ...settings, extras: [...new Set([...settings.extras, ...unlisted])] });
    return unlisted.length === 0;
  }

  /** Returns whether leader and replicas are as planned. */
  #transfer(settings: PlacementSettings, plan: Plan): boolean {
    const tenure = this.#tenure;
    const { term } = tenure.replication;
    const stays = this.#stays(plan);
    // Rule 8: a hop that was declared and not handed over is undone with one more.
    if (stays && plan.problem === undefined && term.hopMax === term.ballot[2] && !tenure.handoff) return true;
    if (this.#context.now() < this.#resumeAtMs) return false;
    const { handoffStallCause: stalled } = tenure;
    const step = { ...plan, electorate: this.#context.view.electorate.groups };
    const obstacle = stalled ?? this.#obstacleTo(step);
    tenure.handoffStallCause = undefined;
    if (obstacle !== undefined) {
      tenure.handoff = undefined;
      if (stalled !== undefined || !this.#mayWait(settings, step)) this.#giveUp(settings, obstacle);
    } else if (!tenure.handoff) {
      if (stays) this.#context.count("hop_undone");
      tenure.beginHandoff(plan.leader, plan.intent, plan.awaited, (node) => this.#isExpected(node));
    }
    return false;
  }

  /** Returns whether the electorate is as planned. */
  #moveElectorate(settings: PlacementSettings, plan: Plan): boolean {
    if (this.#tenure.isMovingElectorate) return false;
    if (isSameGroups(this.#context.view.electorate, { groups: plan.electorate })) return true;
    if (this.#context.now() < this.#resumeAtMs) return false;
    const obstacle = this.#obstacleTo(plan);
    // A move whose data has arrived can no longer fail. It waits until the Leader Zone can follow.
    if (obstacle === undefined) this.#tenure.moveElectorate(plan.electorate);
    else if (settings.goal?.kind !== "move" && !this.#mayWait(settings, plan)) this.#giveUp(settings, obstacle);
    return false;
  }

  /** Drops the copies that are left over, and returns the settings with what has been achieved. */
  #tidy(settings: PlacementSettings, leaving: NodeId[]): PlacementSettings {
    const { replication: leader, intentGc: collection } = this.#tenure;
    const context = this.#context;
    // A node that leaves the cluster is not waited for while it is down. It serves nothing once it knows.
    const excused = leaving.filter((node) => context.isBarred(node) && !context.isUp(node));
    const dropped = [
      ...collection.dropCopies(
        leaving.filter((node) => !excused.includes(node)),
        settings.version,
      ),
      ...excused,
    ];
    if (leaving.some((node) => context.isUp(node) && !dropped.includes(node))) return settings;
    const extras = settings.extras.filter((node) => !dropped.includes(node) && !includes(leader.term.intent, node));
    let next = extras.length < settings.extras.length ? { ...settings, extras } : settings;

    const { goal } = settings;
    if (goal && this.#isInformed) {
      next = withGoalEnded(next, null);
      if (goal.kind === "move" && goal.from !== goal.zone) {
        next.lastMove = { from: goal.from, to: goal.zone, reason: goal.reason, atMs: context.wallMs() };
      }
    }
    const listed = this.#clerk.list(settings);
    return listed === settings.listed ? next : { ...next, listed };
  }

  /** A node that takes in a large copy can pass for dead for a moment. */
  #isExpected(node: NodeId): boolean {
    return this.#context.wasUpWithin(node, this.#context.tuning.stallMs / 2);
  }

  #obstacleTo(plan: Plan): string | undefined {
    return obstacleTo(plan, this.#context.cluster.isUp);
  }

  /**
   * A busy node can pass for dead for a moment, so a goal that names a place waits for nodes that went down lately. It
   * cannot once a hop is declared: until that is undone, no election gets by without those nodes.
   */
  #mayWait({ goal }: PlacementSettings, plan: Plan): boolean {
    const { term } = this.#tenure.replication;
    if (!goal || goal.kind === "collect" || term.hopMax > term.ballot[2] || this.#context.isNodeStopping) return false;
    const mayReturn = (node: NodeId): boolean => this.#context.wasUpWithin(node, this.#context.tuning.stallMs);
    return obstacleTo(plan, mayReturn) === undefined;
  }

  /** A goal that names a place fails, and the partition stays. What the policy demands is tried again later. */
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
