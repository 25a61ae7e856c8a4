import type { Clock } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { Replication } from "../../paxos/replication.js";
import { answerTimeoutMs } from "../../paxos/timeouts.js";
import type { KnownCluster } from "../known-cluster.js";

/** The most partitions that are counted in one turn. */
const sliceMax = 4000;
/** How often more partitions than that are counted in the background. */
const passEveryMs = 5000;

/** What a node's loaded partitions are doing. The others are on disk, and only `short` counts them. */
export interface PartitionStats {
  loaded: number;
  /** Copies that have failed a checksum and wait for a snapshot. */
  damaged: number;
  /** The node runs an election, or copies what it needs to lead. */
  electing: number;
  leading: number;
  /**
   * The partitions with a replica that lacks committed writes, as far as this node has to see to that. An idle one counts once
   * for each such replica.
   */
  short: number;
  /** How long ago the count of the loaded partitions began. */
  ageMs: number;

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

/** Whether a replica lacks chosen slots. One whose answer is merely on its way does not count. */
function isShortOfCopy({ context }: PartitionReplica, { term, copies }: Replication): boolean {
  return copies.some(({ node, isAcceptor, isBehind, hasAnswered, matched, resends, waitingSinceMs }) => {
    if (!isAcceptor || (!isBehind && matched >= term.chosen)) return false;
    if (!context.isUp(node) || (isBehind && hasAnswered) || resends > 0) return true;
    return context.now() - waitingSinceMs > answerTimeoutMs(context, [node]);
  });
}

export function emptyStats(): PartitionStats {
  return {
    loaded: 0,
    damaged: 0,
    electing: 0,
    leading: 0,
    short: 0,
    ageMs: 0,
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
  /** How many idle partitions have yet to bring that node's copy up to date. */
  idleBehind: (node: NodeId) => number;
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
  #counted: { stats: PartitionStats; beganAtMs: number } | undefined;

  constructor(options: StatsCounterOptions) {
    this.#options = options;
  }

  read(): PartitionStats {
    const { cluster, loaded, scrubber, idleBehind, clock } = this.#options;
    const stats = this.#counted?.stats ?? emptyStats();
    if (!this.#counted) this.#count(stats, loaded.values(), Infinity);
    const peers = cluster.topology.nodes.filter((node) => node !== cluster.self);
    return {
      ...stats,
      loaded: loaded.size,
      damaged: stats.damaged + scrubber.unrepairableCopies,
      short: peers.reduce((sum, node) => sum + idleBehind(node), stats.short),
      ageMs: this.#counted ? Math.ceil(clock.monotonicMs() - this.#counted.beganAtMs) : 0,
    };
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
    this.#counted = { stats: this.#pass.stats, beganAtMs: this.#passBeganAtMs };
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
        const isElecting = paxos.candidate !== undefined || paxos.isLeaderElect;
        if (isElecting) stats.electing++;
        // An election that no call waits for is for deferred work, such as a copy to bring up to date.
        if (isElecting && replica.load.calls === 0) stats.short++;
        continue;
      }
      const { replication } = leader;
      stats.leading++;
      if (isShortOfCopy(replica, replication)) stats.short++;
      if (!allAreUp && !replication.reachesQuorum) stats.withoutQuorum++;
      if (leader.handoff || leader.isMovingElectorate) stats.moving++;
      if (!replication.term.floorRaised) stats.uncollected++;
      stats.slotsInFlight += replication.open.length;
      stats.lagSlotsMax = Math.max(stats.lagSlotsMax, lagSlotsOf(replication, cluster));
    }
    return false;
  }
}
