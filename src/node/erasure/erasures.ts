import type { ByteString } from "../../base/byte-string.js";
import { unlessDamaged } from "../../base/encoding.js";
import { randomToken, type Random } from "../../base/environment.js";
import { DPaxosError } from "../../base/errors.js";
import type { Listing } from "../../directory/listing.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { allowsZone } from "../../model/policy.js";
import type { NodePorts } from "../../partition/ports.js";
import { Catalog } from "../../partition/stores/catalog.js";
import { unloadedCopy } from "../../partition/stores/stored-copy.js";
import type { PartitionInfo } from "../../paxos/view.js";
import { unavailable, type CallOf } from "../../wire/call.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { ErasureOrder } from "../../wire/erasure.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";
import type { Purger } from "../partitions/purger.js";
import type { PartitionRouter } from "../partitions/router.js";
import { FileEraser } from "./file-eraser.js";
import { OrderSender } from "./order-sender.js";
import { OrderTable } from "./order-table.js";

/** A caller waits for a node until it has been down this long, as a busy one can seem to be down for a moment. */
const downAfterMs = 3000;

interface ErasuresOptions extends Pick<
  NodePorts,
  "store" | "peers" | "peerActivity" | "directory" | "clock" | "logger"
> {
  cluster: KnownCluster;
  purger: Pick<Purger, "purge">;
  router: Pick<PartitionRouter, "purgeUpTo">;
  /** Removes what the node keeps for feeds of the deleted partitions of a name. */
  eraseKeptChanges: (name: ByteString) => void;
  random: Random;
  observer: Pick<Observer, "count">;
}

type Latest = Pick<ErasureOrder, "id" | "isDeleted" | "allowed">;

function latestIn(listing: Listing | undefined): Latest {
  if (listing?.type === "deleted") return { id: listing.id, isDeleted: true };
  if (!listing) return { id: 0, isDeleted: false };
  const { policy, version: policyVersion } = listing.view.rules;
  const allowed = policy.zones ? { zones: policy.zones, policyVersion } : undefined;
  return { id: listing.birth.id, isDeleted: false, allowed };
}

/**
 * A node's part in erasures: it gives orders for its clients and its partitions, and carries out those that it gets. No
 * record says where a partition has ever been, so every member gets an order. One without remains confirms it at once.
 */
export class Erasures {
  readonly files: FileEraser;
  readonly sender: OrderSender;
  readonly #options: ErasuresOptions;
  readonly #table: OrderTable;
  readonly #catalog: Catalog;

  constructor(options: ErasuresOptions) {
    this.#options = options;
    this.#table = new OrderTable(options.store);
    this.#catalog = new Catalog(options.store, options.cluster);
    this.files = new FileEraser(options);
    this.sender = new OrderSender(options, this.#table);
  }

  tick(): void {
    if (!this.#isUpgraded) return;
    this.sender.tick();
    this.files.tick();
  }

  submit(call: CallOf<"erase">): void {
    const { cluster, directory } = this.#options;
    const { name, begin } = call.request;
    if (!this.#isUpgraded)
      call.answer(unavailable(`${cluster.name} has not heard that the cluster's version has risen`));
    else if (!begin) this.#answerProgress(call);
    else {
      // Only the directory can say which partitions are deleted (rule 14).
      directory.read(name, (result) => {
        if (result instanceof DPaxosError) return call.answer(unavailable(`the directory: ${result.message}`));
        this.#order(cluster.topology.nodes, name, latestIn(result.listing));
        this.#answerProgress(call);
      });
    }
  }

  /** Has the zones that a partition's new policy bars erase what is left of its earlier copies. */
  eraseInBarredZones({ birth, view }: PartitionInfo): void {
    const { topology } = this.#options.cluster;
    const barred = topology.nodes.filter((node) => !allowsZone(view.rules.policy, topology.zoneOf(node)));
    if (this.#isUpgraded) this.#order(barred, birth.name, { id: birth.id, isDeleted: false });
  }

  /** Call it when this node has dropped its copy. One that was down does so only after its order has come and gone. */
  handleDrop({ birth, view }: PartitionInfo): void {
    this.files.noteRemoved(birth.name);
    if (this.#isUpgraded && !allowsZone(view.rules.policy, this.#options.cluster.zone)) this.files.erase(birth.name);
  }

  /** Confirms the orders that are carried out. The others come again. */
  handleErase(from: NodeId, { orders }: ItemOf<"erase">): void {
    const { cluster, store, peers, purger, router } = this.#options;
    const erased: ItemOf<"erased">["orders"] = [];
    for (const { name, token, id, isDeleted, allowed, relayTo } of orders) {
      router.purgeUpTo(name, id - 1);
      // This also marks a partition that the node has never heard of, so that a late message cannot bring it a copy.
      if (isDeleted) purger.purge(id);
      this.#options.eraseKeptChanges(name);
      for (const node of relayTo)
        if (cluster.topology.has(node)) this.sender.add(node, name, { token, id, isDeleted, allowed, isRelayed: true });
      if (allowed && this.#awaitsDrop(id, allowed)) continue;
      if (this.files.erase(name)) erased.push({ name, token });
    }
    if (erased.length > 0) store.afterSync(store.position, () => peers.send(from, { kind: "erased", orders: erased }));
  }

  get #isUpgraded(): boolean {
    return this.#options.cluster.clusterVersion >= 2;
  }

  /** Whether this node still has a copy that the policy bars. One that was down or cut off gets its order to drop late. */
  #awaitsDrop(id: number, { zones, policyVersion }: NonNullable<ErasureOrder["allowed"]>): boolean {
    const { cluster, store } = this.#options;
    if (zones.includes(cluster.zone)) return false;
    const hasBarredCopy = (): boolean => {
      const rules = this.#catalog.infoOf(id)?.view.rules;
      if (!rules || (rules.version > policyVersion && allowsZone(rules.policy, cluster.zone))) return false;
      // A damaged copy keeps its rows until it is dropped.
      return unloadedCopy(store, this.#catalog, id)?.lastSlot() !== 0;
    };
    return unlessDamaged(hasBarredCopy) ?? true;
  }

  #order(nodes: NodeId[], name: ByteString, latest: Latest): void {
    for (const node of nodes)
      this.sender.add(node, name, { ...latest, token: randomToken(this.#options.random, 12), isRelayed: false });
  }

  /** The answer waits for the sync of the orders, so that a caller who asks again after a restart is not told too early. */
  #answerProgress(call: CallOf<"erase">): void {
    const { cluster, peerActivity, store } = this.#options;
    const unconfirmed = cluster.topology.nodes.filter((node) => this.#table.get(node, call.request.name));
    const isDown = (node: NodeId): boolean => !cluster.isUp(node) && peerActivity.unchangedForMs(node) >= downAfterMs;
    const working = unconfirmed.filter((node) => !isDown(node)).map(nameOf);
    const down = unconfirmed.filter(isDown).map(nameOf);
    store.afterSync(store.position, () => call.answer({ type: "erasing", working, down }));
  }
}
