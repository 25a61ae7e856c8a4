import type { Clock } from "../../base/environment.js";
import type { Directories } from "../../directory/directories.js";
import { isZoneDirectoryId } from "../../model/descriptor.js";
import type { Tuning } from "../../model/tuning.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import { nextStartTarget, directoryTarget, type DeferredWork } from "../../partition/stores/deferred-work.js";
import type { KnownCluster } from "../known-cluster.js";
import type { PartitionTable } from "./table.js";

/**
 * Each partition writes its state as it is unloaded, and together they must not make one commit long. A crowded table also
 * unloads as many as it has loaded since the last tick, or it would fill up.
 */
const unloadsPerTick = 250;
/** How many partitions one tick looks at, and how many of them may tell their replicas what is chosen. */
const visitsPerTickMax = 4000;
const preparationsPerTickMax = 500;
/** Once this share of the table is in use, partitions are unloaded after a few heartbeats without work. */
const crowdedShare = 0.8;

interface IdleUnloaderOptions {
  cluster: Pick<KnownCluster, "topology">;
  table: Pick<PartitionTable, "loaded" | "remove">;
  deferredWork: Pick<DeferredWork, "add" | "remove">;
  directory: Pick<Directories, "seemsUpFor" | "awaitedFor">;
  clock: Clock;
  tuning: Tuning;
}

/** Takes idle partitions out of memory, and stores the work that each leaves unfinished as deferred work. */
export class IdleUnloader {
  readonly #options: IdleUnloaderOptions;
  /** The scan of the table that is under way. A large table takes many ticks. */
  #scan: Iterator<PartitionReplica, undefined> | undefined;
  #scanBeganAtMs = -Infinity;
  /** How many partitions were loaded at the end of the last tick. */
  #lastSize = 0;

  constructor(options: IdleUnloaderOptions) {
    this.#options = options;
  }

  tick(): void {
    this.#advanceScan();
    this.#lastSize = this.#options.table.loaded.size;
  }

  /** Unloads the partition now, if this node has nothing to do in it. */
  unloadQuietFollower(id: number): void {
    const replica = this.#options.table.loaded.get(id);
    if (replica && !replica.paxos.leader && !replica.isBusy && !replica.hasWork) this.#unload(replica);
  }

  #advanceScan(): void {
    const { table, clock, tuning } = this.#options;
    const nowMs = clock.monotonicMs();
    const isCrowded = table.loaded.size > crowdedShare * tuning.loadedPartitionsMax;
    const idleMs = isCrowded ? 4 * tuning.heartbeatMs : tuning.idleMs;
    if (!this.#scan) {
      if (nowMs - this.#scanBeganAtMs < idleMs / 10) return;
      this.#scan = table.loaded.values();
      this.#scanBeganAtMs = nowMs;
    }
    const unloadsMax = unloadsPerTick + (isCrowded ? Math.max(0, table.loaded.size - this.#lastSize) : 0);
    let [visits, preparations, unloads] = [0, 0, 0];
    while (visits++ < visitsPerTickMax && preparations < preparationsPerTickMax && unloads < unloadsMax) {
      const replica = this.#scan.next().value;
      if (!replica) {
        this.#scan = undefined;
        return;
      }
      if (nowMs - replica.activeAtMs > idleMs / 2 && replica.prepareToUnload()) preparations++;
      if (nowMs - replica.activeAtMs <= idleMs || replica.isBusy) continue;
      this.#unload(replica);
      unloads++;
    }
  }

  #unload(replica: PartitionReplica): void {
    const { cluster, table, deferredWork, directory } = this.#options;
    const { id, name } = replica.context.descriptor;
    const awaited = replica.unload()?.filter((node) => cluster.topology.has(node));
    table.remove(replica);
    deferredWork.remove(nextStartTarget, id);
    if (!awaited) return;
    // Work that waits for no node in particular waits for the directory. For a zone's, that is to wait for its nodes.
    const waitsForDirectory = !isZoneDirectoryId(id) && !directory.seemsUpFor(name);
    const replicas = directory.awaitedFor(name).filter((node) => cluster.topology.has(node));
    const others = replicas.length > 0 ? replicas : awaited.length === 0 || waitsForDirectory ? [directoryTarget] : [];
    for (const target of [...awaited, ...others]) deferredWork.add(target, id);
  }
}
