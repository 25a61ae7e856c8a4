import { z } from "zod";
import { prefixEnd, type ByteString } from "../../base/byte-string.js";
import { decode, encode, unlessDamaged } from "../../base/encoding.js";
import type { NodeId } from "../../model/node-id.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import { erasureOrderSchema } from "../../wire/erasure.js";

/** `isRelayed` marks an order that another node has passed on. It is passed on no further. */
const storedOrderSchema = erasureOrderSchema.omit({ name: true, relayTo: true }).extend({ isRelayed: z.boolean() });
export type StoredOrder = z.infer<typeof storedOrderSchema>;

/** What is left of an order whose row is damaged. It purges nothing, but still has the name's remains erased. */
const damagedOrder: StoredOrder = { token: "", id: 0, isDeleted: false, isRelayed: false };

/** Of two orders about one partition, the one with the higher number knows its later state. */
function progressOf({ isDeleted, allowed }: StoredOrder): number {
  return isDeleted ? Infinity : (allowed?.policyVersion ?? -1);
}

/** The erasure orders that nodes have not confirmed yet. They are on disk, one for each node and name. */
export class OrderTable {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  get(node: NodeId, name: ByteString): StoredOrder | undefined {
    const key = layout.erasureOrders(node) + name;
    if (this.#store.sizeOf(key) === undefined) return undefined;
    const row = unlessDamaged(() => this.#store.get(key));
    return (row && decode(storedOrderSchema, row)) ?? damagedOrder;
  }

  /** Stores the order. If there is one already, the result asks for all that either does. */
  add(node: NodeId, name: ByteString, order: StoredOrder): void {
    const old = this.get(node, name);
    const knowsMore = !old || order.id > old.id || (order.id === old.id && progressOf(order) > progressOf(old));
    if (!knowsMore && order.isRelayed) return;
    const { id, isDeleted, allowed } = knowsMore ? order : old;
    this.#store.put(layout.erasureOrders(node) + name, encode({ ...order, id, isDeleted, allowed }));
  }

  remove(node: NodeId, name: ByteString): void {
    this.#store.remove(layout.erasureOrders(node) + name);
  }

  /** For a node that has left the cluster. */
  removeAll(node: NodeId): void {
    const prefix = layout.erasureOrders(node);
    if (this.names(node, "", 1).length > 0) this.#store.removeRange(prefix, prefixEnd(prefix));
  }

  /** The names of the node's orders, from `first` on. */
  names(node: NodeId, first: ByteString, countMax: number): ByteString[] {
    const prefix = layout.erasureOrders(node);
    const names: ByteString[] = [];
    for (const key of this.#store.keys(prefix + first, prefixEnd(prefix)))
      if (names.push(key.slice(prefix.length)) === countMax) break;
    return names;
  }
}
