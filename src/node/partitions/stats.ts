import type { Replication } from "../../paxos/replication.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Partitions } from "./partitions.js";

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

/** One pass over the loaded partitions, which changes nothing and reads no disk. */
export function collectPartitionStats(
  member: { cluster: KnownCluster; partitions: Partitions } | undefined,
): PartitionStats {
  const stats = {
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
  if (!member) return stats;
  const { cluster, partitions } = member;
  const allAreUp = cluster.topology.nodes.every((node) => cluster.isUp(node));
  stats.damaged = partitions.scrubber.unrepairableCopies;
  stats.loaded = partitions.loaded.size;
  for (const { context, paxos } of partitions.loaded.values()) {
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
  return stats;
}
