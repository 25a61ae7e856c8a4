import type { ByteString } from "../../base/byte-string.js";
import { DamageError } from "../../base/encoding.js";
import type { Clock, Logger } from "../../base/environment.js";
import { directoryId, directoryName } from "../../cluster/genesis.js";
import { isZoneDirectoryName, zoneDirectoryInfos } from "../../cluster/zone-directories.js";
import { isDirectoryId, isZoneDirectoryId } from "../../model/descriptor.js";
import type { Tuning } from "../../model/tuning.js";
import type { PartitionReplica } from "../../partition/partition-replica.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import { sharedInfo } from "../../paxos/shared-values.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { Call } from "../../wire/call.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";

/** The node's own work, such as expiry, may load this share more partitions than calls may, so calls cannot keep it out. */
const ownWorkShare = 0.02;
const logDamageEveryMs = 10_000;

/**
 * Why a partition cannot be used here. `unknown`: the node has no record of it. `purged`: it is deleted. `damaged`: its
 * records are. `full`: too many others are loaded. `replaying`: it still applies its log after a restart.
 */
export type LoadFailure = "unknown" | "purged" | "damaged" | "full" | "replaying";

interface PartitionTableOptions {
  cluster: Pick<KnownCluster, "genesis" | "directoryView" | "membership">;
  catalog: Catalog;
  /** Throws `DamageError` if the partition's records are damaged. */
  createReplica: (info: PartitionInfo, isStored: boolean) => PartitionReplica;
  /** Removes a partition that has turned out to be deleted. */
  purge: (id: number) => void;
  clock: Clock;
  tuning: Tuning;
  logger: Logger;
  observer: Pick<Observer, "count">;
}

/**
 * The partitions that a node has in memory. It loads one from disk when a request or a message needs it. A partition that
 * is not loaded has no timer, sends no message and takes no memory.
 */
export class PartitionTable {
  readonly loaded = new Map<number, PartitionReplica>();
  readonly #options: PartitionTableOptions;
  readonly #loadedIdsByName = new Map<ByteString, number>();
  #damageLoggedAtMs = -Infinity;

  constructor(options: PartitionTableOptions) {
    this.#options = options;
  }

  /** Returns the partition, loading it if need be. With `info` from a peer, the node needs no record of it. */
  load(id: number, info?: PartitionInfo): PartitionReplica | LoadFailure {
    return this.#load(id, info, this.#options.tuning.loadedPartitionsMax);
  }

  /** As `load`, for work that no request has asked for. It returns `later` if another try may succeed. */
  loadForOwnWork(id: number): PartitionReplica | LoadFailure | "later" {
    const { tuning, observer } = this.#options;
    const replica = this.#load(id, undefined, Math.ceil((1 + ownWorkShare) * tuning.loadedPartitionsMax));
    if (replica === "full") observer.count("own_work_put_off");
    return replica === "full" || replica === "replaying" ? "later" : replica;
  }

  /** Closes the partition and takes it out of memory. Returns the calls that it held while it waited for a leader. */
  remove(replica: PartitionReplica): Call[] {
    const { id, name } = replica.context.descriptor;
    this.loaded.delete(id);
    if (this.#loadedIdsByName.get(name) === id) this.#loadedIdsByName.delete(name);
    return replica.close();
  }

  /** The id of the latest partition of that name that this node knows. It may have been deleted since. */
  idOf(name: ByteString): number | undefined {
    if (name === directoryName) return directoryId;
    if (isZoneDirectoryName(name))
      return zoneDirectoryInfos(this.#options.cluster.membership).find(({ birth }) => birth.name === name)?.birth.id;
    return this.#loadedIdsByName.get(name) ?? this.#options.catalog.idOf(name);
  }

  /** What the node knows of a partition, without loading it. */
  infoOf(id: number): PartitionInfo | undefined {
    return this.loaded.get(id)?.context.storage.info ?? this.storedInfoOf(id);
  }

  /** What the node has stored of a partition, unless that is damaged. */
  storedInfoOf(id: number): PartitionInfo | undefined {
    const info = this.#unlessDamaged(id, () => this.#options.catalog.infoOf(id));
    return info === "damaged" ? undefined : info;
  }

  isPurged(id: number): boolean {
    return this.#unlessDamaged(id, () => this.#options.catalog.isPurged(id)) === true;
  }

  #load(id: number, info: PartitionInfo | undefined, loadedMax: number): PartitionReplica | LoadFailure {
    const replica = this.loaded.get(id) ?? this.#unlessDamaged(id, () => this.#loadFromDisk(id, info, loadedMax));
    return typeof replica !== "string" && replica.isReplaying ? "replaying" : replica;
  }

  #loadFromDisk(id: number, given: PartitionInfo | undefined, loadedMax: number): PartitionReplica | LoadFailure {
    const { cluster, catalog, createReplica, purge, observer } = this.#options;
    const stored = catalog.infoOf(id);
    if (!stored && catalog.isPurged(id)) return "purged";
    const directory = this.#directoryInfoOf(id);
    const info = stored ?? given ?? directory;
    // A zone's directory that the membership no longer has was replaced, and must not serve again.
    if (!info || (isZoneDirectoryId(id) && !directory)) return "unknown";
    if (this.loaded.size >= loadedMax && !isDirectoryId(id)) return "full";

    // Ids grow, and a name is used again only after its tombstone. So of two partitions of one name, the lower id is deleted.
    const { name } = info.birth;
    const otherId = this.idOf(name) ?? id;
    if (otherId !== id) purge(Math.min(otherId, id));
    if (otherId > id) return "purged";

    const replica = createReplica(sharedInfo(info), stored !== undefined);
    this.loaded.set(id, replica);
    this.#loadedIdsByName.set(name, id);
    observer.count("partition_woke");
    if (directory) replica.context.updateView(id === directoryId ? cluster.directoryView : directory.view);
    return replica;
  }

  /** Every member knows the directories without a record of its own. */
  #directoryInfoOf(id: number): PartitionInfo | undefined {
    const { genesis, membership } = this.#options.cluster;
    if (id === directoryId) return genesis.directory;
    return isZoneDirectoryId(id) ? zoneDirectoryInfos(membership).find(({ birth }) => birth.id === id) : undefined;
  }

  /** A node whose promises are in doubt must not vote, so it takes no part in a partition whose records are damaged. */
  #unlessDamaged<T>(id: number, read: () => T): T | "damaged" {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      const { observer, logger, clock } = this.#options;
      observer.count("partition_refused");
      if (clock.monotonicMs() - this.#damageLoggedAtMs > logDamageEveryMs) {
        this.#damageLoggedAtMs = clock.monotonicMs();
        logger.error(
          { partitionId: id, cause: error.message },
          "a partition's records are damaged; this node does not vote in it",
        );
      }
      return "damaged";
    }
  }
}
