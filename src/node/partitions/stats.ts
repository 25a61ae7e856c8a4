import type { Clock } from "../../base/environment.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { Replication } from "../../paxos/replication.js";
import type { KnownCluster } from "../known-cluster.js";

/** The most partitions that are counted in one turn. */
const sliceMax = 4000;
/** How often more partitions than that are counted in the background. */
const passEveryMs = 5000;

/** What a node's loaded partitions are doing. The others are on disk, and are not looked at. */
export interface PartitionStats {
  loaded: number;
  /** Copies that have failed a checksum and wait for a snapshot. */
  damaged: number;
  /** The node runs an election, or copies what it needs to lead. */
  electing: number;
  leading: number;

  // The rest is about the partitions that the node leads.
  withoutQuorum: number;
  moving: number;
  /** The intents before the leader's own are not collected yet. */
  uncollected: number;
  slotsInFlight: number;
  /** The most chosen slots that a copy lacks, among the nodes that are up. */
  lagSlotsMax: number;
}

function lagSlotsOf({ term, copies }: Replication, cluster: KnownCluster): number {
  let lag = 0;
  for (const { node, knowsView, isAcceptor, isBehind, matched, applied } of copies) {
    // A replica hears what is chosen only with the next proposal, so what it has stored counts and not what it applied.
    const held = isAcceptor && !isBehind ? Math.max(matched, applied) : applied;
    const hasAnswered = knowsView || applied > 0;
    if (term.chosen - held > lag && hasAnswered && node !== cluster.self && cluster.isUp(node))
      lag = term.chosen - held;
  }
  return lag;
}

export function emptyStats(): PartitionStats {
  return {
    loaded: 0,
    damaged: 0,
    electing: 0,
    leading: 0,
    withoutQuorum: 0,
    moving: 0,
    uncollected: 0,
    slotsInFlight: 0,
    lagSlotsMax: 0,
  };
}

type Replicas = Iterator<PartitionReplica, undefined>;

interface StatsCounterOptions {
  cluster: KnownCluster;
  loaded: ReadonlyMap<number, PartitionReplica>;
  scrubber: { readonly unrepairableCopies: number };
  clock: Pick<Clock, "monotonicMs">;
}

/**
 * Counts what the loaded partitions are doing, which changes nothing and reads no disk. A few thousand are counted when
 * someone asks. More would stall the node, so they are counted a slice at each tick, and the figures are seconds old.
 */
export class StatsCounter {
  readonly #options: StatsCounterOptions;
  #pass: { replicas: Replicas; stats: PartitionStats } | undefined;
  #passBeganAtMs = -Infinity;
  /** The result of the last pass, while there are too many partitions to count at once. */
  #counted: PartitionStats | undefined;

  constructor(options: StatsCounterOptions) {
    this.#options = options;
  }

  read(): PartitionStats {
    const { loaded, scrubber } = this.#options;
    const stats = this.#counted ?? emptyStats();
    if (!this.#counted) this.#count(stats, loaded.values(), Infinity);
    return { ...stats, loaded: loaded.size, damaged: stats.damaged + scrubber.unrepairableCopies };
  }

  tick(): void {
    const { loaded, clock } = this.#options;
    if (loaded.size <= sliceMax) {
      this.#pass = this.#counted = undefined;
      this.#passBeganAtMs = -Infinity;
      return;
    }
    if (!this.#pass) {
      if (clock.monotonicMs() - this.#passBeganAtMs < passEveryMs) return;
      this.#passBeganAtMs = clock.monotonicMs();
      this.#pass = { replicas: loaded.values(), stats: emptyStats() };
    }
    if (!this.#count(this.#pass.stats, this.#pass.replicas, sliceMax)) return;
    this.#counted = this.#pass.stats;
    this.#pass = undefined;
  }

  /** Adds up to `countMax` of the replicas to `stats`. Returns whether it has come to their end. */
  #count(stats: PartitionStats, replicas: Replicas, countMax: number): boolean {
    const { cluster } = this.#options;
    const allAreUp = cluster.topology.nodes.every((node) => cluster.isUp(node));
    for (let count = 0; count < countMax; count++) {
      const replica = replicas.next().value;
      if (!replica) return true;
      const { context, paxos } = replica;
      const { leader, log } = paxos;
      if (!log.isIntact && context.stopCause === undefined) stats.damaged++;
      if (!leader) {
        if (paxos.candidate || paxos.isLeaderElect) stats.electing++;
        continue;
      }
      const { replication } = leader;
      stats.leading++;
      if (!allAreUp && !replication.reachesQuorum) stats.withoutQuorum++;
      if (leader.handoff || leader.isMovingElectorate) stats.moving++;
      if (!replication.term.floorRaised) stats.uncollected++;
      stats.slotsInFlight += replication.open.length;
      stats.lagSlotsMax = Math.max(stats.lagSlotsMax, lagSlotsOf(replication, cluster));
    }
    return false;
  }
}
