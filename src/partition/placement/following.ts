import {
  decideMove,
  isSustained,
  longStayMs,
  withRead,
  addRequests,
  type ReadRun,
  type Traffic,
} from "../../cluster/following.js";
import type { Head } from "../../kv/head.js";
import { quorumRttMs, type Intent } from "../../paxos/quorums.js";
import type { CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import { placementOf, type PlanContext } from "./plan.js";
import type { PlacementReconciler } from "./reconciler.js";

type Context = PlanContext & Pick<PartitionContext, "tuning" | "now" | "wallMs" | "mayLead" | "randomToken" | "count">;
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

  /**
   * Whether there is nothing to decide: the policy keeps the partition in place, or it is already in its only users'
   * zone.
   */
  get isQuiet(): boolean {
    return (this.#commitsHere && this.#isAtHome) || this.#head.settings.policy.placement !== "follow";
  }

  count({ request, zone, arrivedAtMs: nowMs }: CallOf<"write" | "read" | "list">): void {
    const { cluster, tuning } = this.#context;
    if (request.follow === false || (request.type !== "write" && !this.#noteRead(zone, nowMs))) return;
    if (zone !== this.#recentZone || nowMs - this.#recentAtMs > tuning.heartbeatMs) {
      if (!cluster.topology.sizes.has(zone)) return;
      this.#traffic = this.traffic;
      // The node's own copy of the name lets the call's be collected.
      this.#recentZone = zone === cluster.zone ? cluster.zone : zone;
      this.#recentAtMs = Math.floor(nowMs);
      this.#isAtHome &&= zone === cluster.zone;
    }
    this.#recentCount++;
  }

  tick(reconciler: Reconciler): void {
    const context = this.#context;
    const { settings, tombstone } = this.#head;
    if (this.isQuiet || settings.goal || tombstone || !reconciler.mayConfigure) return;
    if (context.wallMs() >= settings.restUntilMs && context.mayLead) this.#maybeMove(reconciler);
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

  #maybeMove(reconciler: Reconciler): void {
    const context = this.#context;
    const { topology, zone: home, isUp } = context.cluster;
    const { settings, bytes } = this.#head;
    const quorumMs = (zone: string, intent: Intent): number =>
      quorumRttMs(intent, (node) => topology.rttMs(zone, topology.zoneOf(node)));

    const placement = placementOf(context, settings.policy);
    const options = placement
      .zonesNear(home)
      .filter((zone) => this.traffic.some((usage) => usage.zone === zone))
      .filter((zone) => topology.nodesIn(zone).filter((node) => isUp(node)).length > settings.policy.nodeFailures)
      .map((zone) => ({ zone, quorumMs: quorumMs(zone, placement.intentNear(zone, [])) }));
    const { lastMove } = settings;
    const decision = decideMove({
      traffic: this.traffic,
      nowMs: context.now(),
      bytes,
      home: { zone: home, quorumMs: quorumMs(home, this.#intent) },
      options,
      justLeft: lastMove && context.wallMs() - lastMove.atMs < longStayMs ? lastMove.from : undefined,
      rttMs: (from, to) => topology.rttMs(from, to),
    });
    if (!decision) return;
    const { zone, reason } = decision;
    context.count("followed_users");
    reconciler.configure({
      ...settings,
      goal: { ticket: context.randomToken(), kind: "move", from: home, zone, reason, automatic: true },
      restUntilMs: context.wallMs() + decision.stayMs,
    });
  }
}
