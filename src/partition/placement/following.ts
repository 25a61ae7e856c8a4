import {
  decideMove,
  isSustained,
  longStayMs,
  mayHaveLeft,
  withRead,
  addRequests,
  type MoveDecision,
  type ReadRun,
  type Traffic,
} from "../../cluster/following.js";
import type { Head } from "../../kv/head.js";
import { quorumRttMs, type Intent } from "../../paxos/quorums.js";
import type { CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import { placementOf, type PlanContext } from "./plan.js";
import type { PlacementReconciler } from "./reconciler.js";

type Context = PlanContext &
  Pick<PartitionContext, "tuning" | "now" | "wallMs" | "mayLead" | "randomToken" | "count" | "pace">;

/** About the processor time that a small partition's move takes, at all nodes together. */
const moveCostMs = 18;

type Reconciler = Pick<PlacementReconciler, "mayConfigure" | "configure">;

/**
 * Implements `placement: follow` at the leader. It counts requests by zone, and sets a move as the placement goal when
 * `decideMove` calls for one.
 */
export class Following {
  #traffic: Traffic;
  readonly #context: Context;
  readonly #head: Head;
  readonly #intent: Intent;
  readonly #commitsHere: boolean;
  #isAtHome: boolean;
  /** The latest requests, which all came from one zone and within a heartbeat, and are not in `#traffic` yet. */
  #recentZone = "";
  #recentCount = 0;
  #recentAtMs = 0;
  /**
   * Each zone's current run of reads. A run ends before the partition can go idle, so it is not saved with the traffic.
   */
  #readRuns: Map<string, ReadRun> | undefined;
  /** Set once the partition has decided to stay, if only a further request could change that. */
  #awaitsRequest = false;
  /** The job of the latest move. It keeps its place until the term ends, so that slow moves hold back further ones. */
  #job: { isQueued: boolean; end: () => void } | undefined;

  constructor(context: Context, head: Head, intent: Intent, traffic: Traffic) {
    const { zone: home, topology } = context.cluster;
    this.#traffic = traffic;
    this.#isAtHome = traffic.every(({ zone }) => zone === home);
    this.#commitsHere = intent.groups.some(([node]) => topology.zoneOf(node ?? "") === home);
    this.#context = context;
    this.#head = head;
    this.#intent = intent;
  }

  get traffic(): Traffic {
    if (this.#recentCount > 0)
      this.#traffic = addRequests(
        this.#traffic,
        this.#recentZone,
        this.#recentCount,
        this.#recentAtMs,
        this.#head.bytes,
      );
    this.#recentCount = 0;
    return this.#traffic;
  }

  get recentRequests(): number {
    return this.traffic.reduce((sum, { weight }) => sum + weight, 0);
  }

  /**
   * Whether there is nothing to decide: the policy keeps the partition in place, it is already in its only users'
   * zone, its move is queued, or it has no news.
   */
  get isQuiet(): boolean {
    if (this.#job?.isQueued || this.#awaitsRequest) return true;
    return (this.#commitsHere && this.#isAtHome) || this.#head.settings.policy.placement !== "follow";
  }

  count({ request, zone, arrivedAtMs: nowMs }: CallOf<"write" | "twoPhase" | "read" | "list">): void {
    const { cluster, tuning } = this.#context;
    if (
      request.follow === false ||
      ((request.type === "read" || request.type === "list") && !this.#noteRead(zone, nowMs))
    )
      return;
    if (zone !== this.#recentZone || nowMs - this.#recentAtMs > tuning.heartbeatMs) {
      if (!cluster.topology.sizes.has(zone)) return;
      this.#traffic = this.traffic;
      // The node's own copy of the name lets the call's be collected.
      this.#recentZone = zone === cluster.zone ? cluster.zone : zone;
      this.#recentAtMs = Math.floor(nowMs);
      this.#isAtHome &&= zone === cluster.zone;
    }
    this.#recentCount++;
    this.#awaitsRequest = false;
  }

  /**
   * Queues a move if one is called for. Many users may change zone together, so moves share the node's budget for background
   * work (rule 22), and the busiest partition goes first. The move is decided again when its turn comes.
   */
  tick(service: { readonly reconciler: Reconciler }): void {
    if (!this.#decide(service.reconciler)) return;
    const start = (done: () => void): void => {
      if (this.#job) this.#job.isQueued = false;
      const decision = this.#decide(service.reconciler);
      if (decision) this.#move(service.reconciler, decision);
      else done();
    };
    this.close();
    const end = this.#context.pace({ priority: this.recentRequests, costMs: moveCostMs, start });
    this.#job = { isQueued: true, end };
  }

  /** Ends the job of a move. Call it when the term ends. */
  close(): void {
    this.#job?.end();
  }

  /**
   * Returns whether the read counts as traffic. One from the partition's own zone counts at once, as it can only keep
   * the partition there. Others count once they are sustained.
   */
  #noteRead(zone: string, nowMs: number): boolean {
    const { cluster } = this.#context;
    if (zone === cluster.zone && this.#commitsHere) return true;
    if (!cluster.topology.sizes.has(zone)) return false;
    this.#readRuns ??= new Map();
    const run = withRead(this.#readRuns.get(zone), nowMs);
    this.#readRuns.set(zone, run);
    return isSustained(run);
  }

  #decide(reconciler: Reconciler): MoveDecision | undefined {
    const context = this.#context;
    const { topology, zone: home, isUp } = context.cluster;
    const { settings, bytes, tombstone } = this.#head;
    if (this.isQuiet || settings.goal || tombstone || !reconciler.mayConfigure) return undefined;
    if (context.wallMs() < settings.restUntilMs || !context.mayLead) return undefined;
    const quorumMs = (zone: string, intent: Intent): number =>
      quorumRttMs(intent, (node) => topology.rttMs(zone, topology.zoneOf(node)));

    const placement = placementOf(context, settings.policy);
    const used = placement.zonesNear(home).filter((zone) => this.traffic.some((usage) => usage.zone === zone));
    const options = used
      .filter((zone) => topology.nodesIn(zone).filter((node) => isUp(node)).length > settings.policy.nodeFailures)
      .map((zone) => ({ zone, quorumMs: quorumMs(zone, placement.intentNear(zone, [])) }));
    const { lastMove } = settings;
    const justLeft = lastMove && context.wallMs() - lastMove.atMs < longStayMs ? lastMove.from : undefined;
    const decision = decideMove({
      traffic: this.traffic,
      nowMs: context.now(),
      bytes,
      home: { zone: home, quorumMs: quorumMs(home, this.#intent) },
      options,
      justLeft,
      rttMs: (from, to) => topology.rttMs(from, to),
    });
    const mayChange = justLeft !== undefined || options.length < used.length || mayHaveLeft(this.traffic);
    this.#awaitsRequest = !decision && !mayChange;
    return decision;
  }

  #move(reconciler: Reconciler, { zone, reason, stayMs }: MoveDecision): void {
    const context = this.#context;
    const { zone: home } = context.cluster;
    context.count("followed_users");
    reconciler.configure({
      ...this.#head.settings,
      goal: { ticket: context.randomToken(), kind: "move", from: home, zone, reason, automatic: true },
      restUntilMs: context.wallMs() + stayMs,
    });
  }
}
