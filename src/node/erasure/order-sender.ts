import type { ByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import type { PeerSender } from "../../directory/ports.js";
import type { NodeId } from "../../model/node-id.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { ErasureOrder } from "../../wire/erasure.js";
import type { KnownCluster } from "../known-cluster.js";
import type { OrderTable, StoredOrder } from "./order-table.js";

/** One tick sends a node at most this many new orders, and as many again of the others. */
const ordersPerTickMax = 128;
/** Orders are repeated this often, and at every tick while the node is confirming some. */
const repeatMs = 600;
/** This many other nodes also keep an order for a node that is down. */
const relays = 2;

interface OrderSenderOptions {
  cluster: Pick<KnownCluster, "self" | "topology" | "isUp">;
  peers: PeerSender;
  clock: Pick<Clock, "monotonicMs">;
}

/** The sending to one node that may have orders. */
interface Delivery {
  /** The names of the orders that have not been sent yet. */
  fresh: Set<ByteString>;
  /** The name from which the repeating goes on, and when. */
  next: ByteString;
  repeatAtMs: number;
}

/** Sends each erasure order again and again, whenever its node is up, until that node confirms it. */
export class OrderSender {
  readonly #options: OrderSenderOptions;
  readonly #table: OrderTable;
  readonly #deliveries = new Map<NodeId, Delivery>();

  constructor(options: OrderSenderOptions, table: OrderTable) {
    this.#options = options;
    this.#table = table;
    for (const node of options.cluster.topology.nodes) this.#deliveryTo(node);
  }

  add(node: NodeId, name: ByteString, order: StoredOrder): void {
    this.#table.add(node, name, order);
    const { fresh } = this.#deliveryTo(node);
    if (fresh.size < ordersPerTickMax) fresh.add(name);
  }

  handleErased(from: NodeId, { orders }: ItemOf<"erased">): void {
    for (const { name, token } of orders) {
      if (this.#table.get(from, name)?.token !== token) continue;
      this.#table.remove(from, name);
      this.#deliveryTo(from).repeatAtMs = 0;
    }
  }

  tick(): void {
    const { cluster } = this.#options;
    for (const [node, delivery] of this.#deliveries) {
      if (cluster.isUp(node)) this.#send(node, delivery);
      else if (!cluster.topology.has(node)) {
        this.#table.removeAll(node);
        this.#deliveries.delete(node);
      }
    }
  }

  #deliveryTo(node: NodeId): Delivery {
    const delivery = this.#deliveries.get(node) ?? { fresh: new Set(), next: "", repeatAtMs: 0 };
    this.#deliveries.set(node, delivery);
    return delivery;
  }

  #send(node: NodeId, delivery: Delivery): void {
    const { peers, clock } = this.#options;
    const names = delivery.fresh;
    delivery.fresh = new Set();
    if (clock.monotonicMs() >= delivery.repeatAtMs) {
      const repeated = this.#table.names(node, delivery.next, ordersPerTickMax + 1);
      if (repeated.length === 0 && delivery.next === "") this.#deliveries.delete(node);
      delivery.next = repeated.splice(ordersPerTickMax)[0] ?? "";
      delivery.repeatAtMs = clock.monotonicMs() + repeatMs;
      for (const name of repeated) names.add(name);
    }
    if (names.size === 0) return;
    const down = this.#toRelayThrough(node);
    const orders = [...names].flatMap((name): ErasureOrder[] => {
      const stored = this.#table.get(node, name);
      if (!stored) return [];
      const { token, id, isDeleted, allowed, isRelayed } = stored;
      const relayTo = isRelayed ? [] : down.filter((other) => this.#table.get(other, name));
      return [{ name, token, id, isDeleted, allowed, relayTo }];
    });
    peers.send(node, { kind: "erase", orders });
  }

  /** The nodes that are down, if `node` is one of the relays for them. */
  #toRelayThrough(node: NodeId): NodeId[] {
    const { self, topology, isUp } = this.#options.cluster;
    const others = topology.nodes.filter((other) => other !== self && isUp(other));
    return others.slice(0, relays).includes(node) ? topology.nodes.filter((other) => !isUp(other)) : [];
  }
}
