import type { Replication } from "../paxos/replication.js";
import type { Local } from "./local.js";
import type { Member } from "./member.js";

/** What a node's awake partitions are doing. Idle ones are on disk, and are not looked at. */
export interface PartitionStats {
  awake: number;
  /** Copies that have failed a checksum and wait for a snapshot. */
  damaged: number;
  /** The node campaigns, or copies what it needs to lead. */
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

function lagOf({ term, copies }: Replication, local: Local): number {
  let lag = 0;
  for (const [node, { knowsView: introduced, isAcceptor: accepts, isBehind: behind, matched, applied }] of copies) {
    // A replica hears what is chosen only with the next proposal, so what it has stored counts and not what it applied.
    const held = accepts && !behind ? Math.max(matched, applied) : applied;
    const hasAnswered = introduced || applied > 0;
    if (term.chosen - held > lag && hasAnswered && node !== local.self && local.isUp(node)) lag = term.chosen - held;
  }
  return lag;
}

/** One pass over the awake partitions, which changes nothing and reads no disk. */
export function collectPartitionStats(member: Member | undefined): PartitionStats {
  const census = {
    awake: 0,
    damaged: 0,
    electing: 0,
    leading: 0,
    withoutQuorum: 0,
    moving: 0,
    uncollected: 0,
    slotsInFlight: 0,
    lagSlotsMax: 0,
  };
  if (!member) return census;
  const { local, partitions } = member;
  const allAreUp = local.topology.nodes.every((node) => local.isUp(node));
  census.damaged = partitions.scrubber.unrepairable;
  census.awake = partitions.awake.size;
  for (const { context, paxos: instance } of partitions.awake.values()) {
    const { leader: tenure, log } = instance;
    if (!log.isIntact && context.stopCause === undefined) census.damaged++;
    if (!tenure) {
      if (instance.candidate || instance.isLeaderElect) census.electing++;
      continue;
    }
    const { replication: leader } = tenure;
    census.leading++;
    if (!allAreUp && !leader.reachesQuorum) census.withoutQuorum++;
    if (tenure.handoff || tenure.isMovingElectorate) census.moving++;
    if (!leader.term.floorRaised) census.uncollected++;
    census.slotsInFlight += leader.open.length;
    census.lagSlotsMax = Math.max(census.lagSlotsMax, lagOf(leader, local));
  }
  return census;
}
