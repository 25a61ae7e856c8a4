import type { Clock } from "../../base/environment.js";
import type { ClusterState, PeerSender } from "../../directory/ports.js";
import type { NodeId } from "../../model/node-id.js";
import type { Tuning } from "../../model/tuning.js";
import { isWriteQuorum, nodesOf } from "../../paxos/quorums.js";
import { leaseMsMax } from "../../paxos/read-leases.js";
import { holdMsMax } from "../../wire/call.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Observer } from "../observer.js";
import type { WatchedPartition, WatchedPartitions } from "./watched-partitions.js";

/** An answer that takes longer than this is ignored. */
const answerMsMax = 2000;
/** A replica that is up, and has not answered for this long, no longer counts. */
const silenceMsMax = 5000;
/** Monotonic clocks run at rates within this factor of each other. */
const clockRateMax = 1.12;
/** The clients of an ended subscription load its partition again, so they must not all come at once. */
const endsPerSweepMax = 2000;

/** What this node knows of a replica of its watched partitions. */
interface Replica {
  /** When the last question was sent that it has answered. */
  answeredAtMs: number;
  /** It has reported every prepare since this time. */
  completeSinceMs: number;
  isReporting: boolean;
}

interface LeadershipCheckOptions {
  boot: number;
  cluster: Pick<ClusterState, "self" | "isUp">;
  peers: PeerSender;
  clock: Pick<Clock, "monotonicMs">;
  tuning: Pick<Tuning, "giveUpMs">;
  observer: Pick<Observer, "count">;
  partitions: Pick<WatchedPartitions, "byId" | "end">;
}

/**
 * Ends the subscriptions to a partition that this node may no longer lead, without loading the partition (rule 25).
 *
 * Another leader needs promises from a fence quorum, which has a node of every write quorum. So this node asks each
 * replica in which partitions it has been sent a prepare: one message for all partitions. A partition keeps its
 * subscriptions while a write quorum has reported, without a gap, that it has had no such prepare.
 */
export class LeadershipCheck {
  readonly #options: LeadershipCheckOptions;
  readonly #replicas = new Map<NodeId, Replica>();
  /** How long an election lasts at most. One that wins after a confirmation may have sent a prepare this long before it. */
  readonly #electionMsMax: number;
  #isSweepDue = false;

  constructor(options: LeadershipCheckOptions) {
    this.#options = options;
    this.#electionMsMax = leaseMsMax + options.tuning.giveUpMs;
  }

  /** Starts to ask the replicas of a newly watched partition. */
  add({ term }: WatchedPartition): void {
    const { cluster, clock } = this.#options;
    this.#isSweepDue = true;
    for (const node of nodesOf(term.intent))
      if (node !== cluster.self && !this.#replicas.has(node))
        this.#replicas.set(node, { answeredAtMs: clock.monotonicMs(), completeSinceMs: -Infinity, isReporting: true });
  }

  /** Asks the replicas, and ends the subscriptions that too few of them vouch for. */
  run(): void {
    const { boot, cluster, peers, clock, partitions } = this.#options;
    const nowMs = clock.monotonicMs();
    // A question reaches this far back before the last answered one. A subscription may be `holdMsMax` younger than its
    // confirmation, and the replica counts from when the question arrives.
    const overlapMs = this.#electionMsMax + holdMsMax + answerMsMax;
    if (partitions.byId.size === 0) this.#replicas.clear();
    for (const [node, replica] of this.#replicas) {
      const silentMs = nowMs - replica.answeredAtMs;
      const isUp = cluster.isUp(node);
      const isReporting = isUp && silentMs <= silenceMsMax;
      this.#isSweepDue ||= replica.isReporting && !isReporting;
      replica.isReporting = isReporting;
      const withinMs = clockRateMax * (silentMs + overlapMs);
      if (isUp) peers.send(node, { kind: "askPrepares", boot, askedAtMs: nowMs, withinMs });
    }
    if (this.#isSweepDue) this.#sweep();
  }

  handlePrepares(from: NodeId, { boot, askedAtMs, prepares, onlyWithinMs }: ItemOf<"prepares">): void {
    const { clock, partitions } = this.#options;
    const nowMs = clock.monotonicMs();
    const replica = this.#replicas.get(from);
    if (!replica || boot !== this.#options.boot) return;
    if (askedAtMs < replica.answeredAtMs || nowMs - askedAtMs > answerMsMax) return;
    replica.answeredAtMs = askedAtMs;
    if (onlyWithinMs !== null) {
      replica.completeSinceMs = Math.max(replica.completeSinceMs, nowMs - onlyWithinMs / clockRateMax);
      this.#isSweepDue = true;
    }
    for (const [id, round] of prepares) {
      const partition = partitions.byId.get(id);
      if (partition && round >= partition.term.ballot[0]) this.#end(partition);
    }
  }

  /** Looks at every watched partition. It runs only after a partition was added, or a replica's reports have failed. */
  #sweep(): void {
    const { cluster, partitions } = this.#options;
    const needed = new Set<NodeId>();
    let endsLeft = endsPerSweepMax;
    for (const partition of partitions.byId.values()) {
      const { intent } = partition.term;
      const vouches = (node: NodeId): boolean => {
        const replica = this.#replicas.get(node);
        if (!replica) return node === cluster.self;
        return replica.isReporting && replica.completeSinceMs <= partition.confirmedAtMs - this.#electionMsMax;
      };
      for (const group of intent.groups) for (const node of group) needed.add(node);
      if (isWriteQuorum(intent, vouches)) continue;
      this.#end(partition);
      if (--endsLeft === 0) return;
    }
    this.#isSweepDue = false;
    for (const node of this.#replicas.keys()) if (!needed.has(node)) this.#replicas.delete(node);
  }

  #end(partition: WatchedPartition): void {
    this.#options.observer.count("watched_leader_in_doubt");
    this.#options.partitions.end(partition);
  }
}
