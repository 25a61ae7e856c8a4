import type { Clock } from "../../base/environment.js";
import { zoneDirectoryInfos } from "../../cluster/zone-directories.js";
import { isZoneDirectoryId } from "../../model/descriptor.js";
import type { NodeId } from "../../model/node-id.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { Replication } from "../../paxos/replication.js";
import { answerTimeoutMs } from "../../paxos/timeouts.js";
import type { KnownCluster } from "../known-cluster.js";

/** The most partitions that are counted in one turn. */
const sliceMax = 250;
/** A count is used again for this many times as long as it took, so that frequent readers cost little. */
const reuseFactor = 10;
/** While a count runs, the last one is given in its place unless it is older than this. */
const ageMsMax = 60_000;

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
  clock: Pick<Clock, "monotonicMs" | "after">;
}

interface Count {
  stats: PartitionStats;
  beganAtMs: number;
}

/**
 * Counts what the loaded partitions are doing, which changes nothing and reads no disk. It counts only when someone asks,
 * and a slice in each turn.
 */
export class StatsCounter {
  readonly #options: StatsCounterOptions;
  readonly #createdAtMs: number;
  #running: (Count & { replicas: Replicas; readers: Set<() => void> }) | undefined;
  #last: (Count & { usableUntilMs: number }) | undefined;

  constructor(options: StatsCounterOptions) {
    this.#options = options;
    this.#createdAtMs = options.clock.monotonicMs();
  }

  /** Counts anew if that is due. Calls `done` once `read` has the result, or after `waitMs`. */
  refresh(waitMs: number, done: () => void): void {
    const { loaded, clock } = this.#options;
    const nowMs = clock.monotonicMs();
    if (loaded.size <= sliceMax || nowMs < (this.#last?.usableUntilMs ?? -Infinity)) {
      done();
      return;
    }
    if (!this.#running) clock.after(0, () => this.#countSlice());
    this.#running ??= { stats: emptyStats(), beganAtMs: nowMs, replicas: loaded.values(), readers: new Set() };
    const { readers } = this.#running;
    const reader = (): void => {
      readers.delete(reader);
      stopTimer();
      done();
    };
    const stopTimer = clock.after(waitMs, reader);
    readers.add(reader);
  }

  read(): PartitionStats {
    const { cluster, loaded, scrubber, idleBehind, clock } = this.#options;
    const { stats, beganAtMs } = this.#bestCount();
    const peers = cluster.topology.nodes.filter((node) => node !== cluster.self);
    return {
      ...stats,
      loaded: loaded.size - zoneDirectoryInfos(cluster.membership).filter(({ birth }) => loaded.has(birth.id)).length,
      damaged: stats.damaged + scrubber.unrepairableCopies,
      short: peers.reduce((sum, node) => sum + idleBehind(node), stats.short),
      ageMs: Math.round(clock.monotonicMs() - beganAtMs),
    };
  }

  #bestCount(): Count {
    const { loaded, clock } = this.#options;
    const nowMs = clock.monotonicMs();
    const count = { stats: emptyStats(), beganAtMs: nowMs };
    if (loaded.size <= sliceMax) {
      this.#count(count.stats, loaded.values(), Infinity);
      return count;
    }
    if (this.#last && nowMs - this.#last.beganAtMs < ageMsMax) return this.#last;
    // A part of a count must not pass for a recent one.
    return { stats: this.#running?.stats ?? count.stats, beganAtMs: this.#last?.beganAtMs ?? this.#createdAtMs };
  }

  #countSlice(): void {
    const { clock } = this.#options;
    if (!this.#running) return;
    const { stats, beganAtMs, replicas, readers } = this.#running;
    if (!this.#count(stats, replicas, sliceMax)) {
      clock.after(0, () => this.#countSlice());
      return;
    }
    this.#running = undefined;
    this.#last = { stats, beganAtMs, usableUntilMs: beganAtMs + reuseFactor * (clock.monotonicMs() - beganAtMs) };
    for (const reader of readers) reader();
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
      if (!isZoneDirectoryId(context.descriptor.id)) stats.leading++;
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
