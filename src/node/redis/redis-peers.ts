import type { Clock } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Publication, RedisPortState } from "../../wire/redis-items.js";
import type { Observer } from "../observer.js";
import { PortTable, type PortTableOptions } from "./port-table.js";

/** An item takes no more messages once it has this size. */
const itemBytesMax = 128 * 1024;
/** Messages for another zone are dropped while this much is on its way there, so that they leave room for commits. */
const crossingBytesMax = 4 * 1024 * 1024;
const messageOverheadBytes = 32;

/** What a member needs of its node's Redis port. */
export interface RedisPort {
  readonly state: RedisPortState;
  deliver(message: Publication): void;
  handleBlocked(from: NodeId, keys: ItemOf<"redisBlocked">["keys"]): void;
}

interface RedisPeersOptions extends PortTableOptions {
  clock: Clock;
  observer: Pick<Observer, "count">;
  redisPort: () => RedisPort | undefined;
}

/** Connects a node's Redis port with those of its peers. A published message crosses to each zone at most once. */
export class RedisPeers {
  readonly ports: PortTable;
  readonly #options: RedisPeersOptions;
  readonly #crossingBytes = new Map<string, number>();
  #unsent: Publication[] = [];
  #unsentBytes = 0;

  constructor(options: RedisPeersOptions) {
    this.#options = options;
    this.ports = new PortTable(options, () => options.redisPort()?.state ?? null);
  }

  /** Sends the message, at most once, to every other node that has subscribers. */
  publish(message: Publication): void {
    if (this.#unsent.length === 0) this.#options.clock.soon(() => this.#flush());
    this.#unsent.push(message);
    this.#unsentBytes += message.channel.length + message.payload.length + messageOverheadBytes;
    if (this.#unsentBytes >= itemBytesMax) this.#flush();
  }

  /** Tells the other ports of this zone. */
  sendBlocked(keys: ItemOf<"redisBlocked">["keys"]): void {
    const { cluster, peers } = this.#options;
    for (const node of this.#othersIn(cluster.zone))
      if (this.ports.stateOf(node)) peers.send(node, { kind: "redisBlocked", keys });
  }

  handleItem(from: NodeId, item: ItemOf<"redisPort" | "redisMessages" | "redisBlocked">): void {
    const { cluster, redisPort } = this.#options;
    const port = redisPort();
    if (item.kind === "redisPort") this.ports.handleState(from, item);
    else if (item.kind === "redisBlocked") port?.handleBlocked(from, item.keys);
    else {
      if (cluster.topology.zoneOf(from) !== cluster.zone) this.#sendInZone(item);
      for (const message of item.messages) port?.deliver(message);
    }
  }

  #othersIn(zone: string): NodeId[] {
    const { cluster, detector } = this.#options;
    if (cluster.clusterVersion < 2) return [];
    return cluster.topology.membersIn(zone).filter((node) => node !== cluster.self && detector.isUp(node));
  }

  /** A node that has not told its state yet may have subscribers. */
  #wantsMessages(node: NodeId): boolean {
    const state = this.ports.stateOf(node);
    return state === undefined || state?.hasSubscribers === true;
  }

  #flush(): void {
    const { zone, topology } = this.#options.cluster;
    if (this.#unsent.length === 0) return;
    const [item, bytes] = [{ kind: "redisMessages", messages: this.#unsent } as const, this.#unsentBytes];
    [this.#unsent, this.#unsentBytes] = [[], 0];
    this.#sendInZone(item);
    for (const other of topology.zones) if (other !== zone) this.#sendToZone(other, item, bytes);
  }

  #sendInZone(item: ItemOf<"redisMessages">): void {
    const { cluster, peers } = this.#options;
    for (const node of this.#othersIn(cluster.zone)) if (this.#wantsMessages(node)) peers.send(node, item);
  }

  /** The zone's first node takes them whichever has the subscribers, as a change of route could reorder messages. */
  #sendToZone(zone: string, item: ItemOf<"redisMessages">, bytes: number): void {
    const { peers, observer } = this.#options;
    const nodes = this.#othersIn(zone);
    if (nodes[0] === undefined || !nodes.some((node) => this.#wantsMessages(node))) return;
    const add = (change: number): unknown =>
      this.#crossingBytes.set(zone, (this.#crossingBytes.get(zone) ?? 0) + change);
    if ((this.#crossingBytes.get(zone) ?? 0) >= crossingBytesMax) observer.count("redis_messages_dropped");
    else if (peers.send(nodes[0], item, () => add(-bytes))) add(bytes);
  }
}
