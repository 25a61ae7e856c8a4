import type { BackgroundScheduler } from "../../base/background-scheduler.js";
import { unlessDamaged } from "../../base/encoding.js";
import type { WorkBudget } from "../../base/work-budget.js";
import { directoryId } from "../../cluster/genesis.js";
import { isUnattached, needsAttachment } from "../../partition/data/feeds.js";
import type { NodePorts } from "../../partition/ports.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import type { DeferredWork } from "../../partition/stores/deferred-work.js";
import { loadedCopy, unloadedCopy } from "../../partition/stores/stored-copy.js";
import type { KnownCluster } from "../known-cluster.js";
import { isOwn } from "../membership/own-partitions.js";
import type { PartitionTable } from "../partitions/table.js";

const copiesPerStep = 32;
/** About how many rows it takes to look at one copy. */
const rowsPerCopy = 4;
/** A node takes on the partitions of a peer that has been down this long. */
const downAfterMs = 2000;

export interface SweepPorts extends Pick<NodePorts, "store" | "peerActivity"> {
  cluster: KnownCluster;
  table: PartitionTable;
  catalog: Catalog;
  deferredWork: Pick<DeferredWork, "add">;
}

/**
 * Finds the partitions from which a feed must deliver although nobody writes to them, and has them loaded as deferred work.
 * Their leaders then attach the feed. A pass reads the node's copies in the background and loads no others. One runs after a
 * start, when a feed is created or deleted, and when a peer has gone down, which may not have finished its own.
 */
export class AttachmentSweep {
  readonly #ports: SweepPorts;
  readonly #background: BackgroundScheduler;
  /** The feeds' ids, and the peers that were down, when the last pass began. */
  #feeds = "";
  #down: string[] = [];
  #cancelStep: (() => void) | undefined;

  constructor(ports: SweepPorts) {
    this.#ports = ports;
    this.#background = ports.store.background;
  }

  tick(): void {
    const { cluster, peerActivity } = this.#ports;
    const feeds = cluster.membership.feeds?.map(({ id }) => id).join() ?? "";
    if (feeds === "" && this.#feeds === "") return;
    const down = cluster.topology.nodes.filter(
      (node) => !cluster.isUp(node) && peerActivity.unchangedForMs(node) >= downAfterMs,
    );
    const isDue = feeds !== this.#feeds || down.some((node) => !this.#down.includes(node));
    if (!isDue) this.#down = down;
    if (!isDue || this.#cancelStep) return;
    this.#feeds = feeds;
    this.#down = down;
    this.#continueFrom(directoryId + 1);
  }

  close(): void {
    this.#cancelStep?.();
  }

  #continueFrom(firstId: number): void {
    this.#cancelStep = this.#background.run((budget) => this.#step(firstId, budget));
  }

  #step(firstId: number, budget: WorkBudget): void {
    const { cluster, catalog, deferredWork } = this.#ports;
    const ids = catalog.idsWithData(firstId, copiesPerStep);
    for (const id of ids) if (unlessDamaged(() => this.#needsVisit(id))) deferredWork.add(cluster.self, id);
    budget.spend(rowsPerCopy * ids.length, 0);
    this.#cancelStep = undefined;
    if (ids.length === copiesPerStep) this.#continueFrom((ids.at(-1) ?? 0) + 1);
  }

  #needsVisit(id: number): boolean {
    const { cluster, table, store, catalog } = this.#ports;
    const { membership } = cluster;
    const info = table.infoOf(id);
    if (!info || !isOwn(cluster, info)) return false;
    const replica = table.loaded.get(id);
    const copy = replica ? loadedCopy(info, replica.paxos) : unloadedCopy(store, catalog, id);
    if (!copy) return true;
    const { head } = copy;
    // Slots that are not applied here may hold writes that the feed must have.
    const isBehind = copy.lastSlot() > head.slot && !replica?.paxos.leader;
    if (isBehind && membership.feeds?.some((feed) => isUnattached(feed, info.birth, head))) return true;
    return needsAttachment(membership, info.birth, head);
  }
}
