import type { ByteString } from "../../base/byte-string.js";
import { directoryId } from "../../cluster/genesis.js";
import type { PeerSender } from "../../directory/ports.js";
import type { NodeId } from "../../model/node-id.js";
import type { SubscriptionTable } from "../../partition/ports.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import { nextStartTarget, type DeferredWork } from "../../partition/stores/deferred-work.js";
import type { Store } from "../../storage/store.js";
import type { Call } from "../../wire/call.js";
import type { StoppedPartitions } from "../integrity/stopped-partitions.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import type { PartitionTable } from "./table.js";
import type { TopicIndex } from "../../partition/stores/topic-index.js";

interface PurgerOptions {
  cluster: Pick<KnownCluster, "self" | "topology">;
  table: Pick<PartitionTable, "loaded" | "isPurged" | "infoOf" | "remove">;
  catalog: Catalog;
  topicIndex: Pick<TopicIndex, "set">;
  deferredWork: Pick<DeferredWork, "add" | "remove">;
  stopped: Pick<StoppedPartitions, "remove">;
  idleCopies: { forget(id: number): void };
  store: Pick<Store, "position" | "afterSync">;
  peers: PeerSender;
  subscriptions: Pick<SubscriptionTable, "update">;
  observer: Pick<Observer, "count">;
  /** Is told of a copy that has been removed, with its name if that is known. */
  noteRemoved: (name: ByteString | undefined) => void;
  /** Takes a call that the purged partition held. */
  redirect: (call: Call) => void;
}

/**
 * Removes the copies of deleted partitions, here and at other nodes (rule 14). The message `bury` asks a node to purge a
 * partition, and `buried` confirms it.
 */
export class Purger {
  readonly #options: PurgerOptions;

  constructor(options: PurgerOptions) {
    this.#options = options;
  }

  /** Purges the partition here, and asks `others` to do so until each has confirmed. */
  purge(id: number, others: NodeId[] = []): void {
    const { cluster, table, catalog, deferredWork, stopped, observer, redirect } = this.#options;
    if (id === directoryId) return;
    for (const node of new Set(others)) {
      if (node === cluster.self || !cluster.topology.has(node)) continue;
      deferredWork.add(node, id);
      this.askToPurge(node, id);
    }
    if (table.isPurged(id)) return;
    const name = table.infoOf(id)?.birth.name;
    const replica = table.loaded.get(id);
    const heldCalls = replica ? table.remove(replica) : [];
    if (catalog.hasData(id)) this.#options.noteRemoved(name);
    this.#options.idleCopies.forget(id);
    catalog.purge(id, name);
    this.#options.topicIndex.set(id, []);
    stopped.remove(id);
    this.#options.subscriptions.update(id, undefined);
    deferredWork.remove(nextStartTarget, id);
    observer.count("partition_buried");
    for (const call of heldCalls) redirect(call);
  }

  askToPurge(node: NodeId, id: number): void {
    this.#options.peers.send(node, { kind: "paxos", id, message: { type: "bury" } });
  }

  handlePurge(from: NodeId, id: number): void {
    const { table, store, peers } = this.#options;
    // A leader that crashed while it purged the partition has forgotten whom it had yet to ask, so it asks them all again.
    this.purge(id, table.loaded.get(id)?.nodesToPurge);
    store.afterSync(store.position, () => peers.send(from, { kind: "paxos", id, message: { type: "buried" } }));
  }

  handlePurged(from: NodeId, id: number): void {
    this.#options.deferredWork.remove(from, id);
  }
}
