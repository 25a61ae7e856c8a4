import type { NodeId } from "../../model/node-id.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { RedisPortState } from "../../wire/redis-items.js";
import type { FailureDetector } from "../failure-detector.js";
import type { KnownCluster } from "../known-cluster.js";
import type { PeerTransport } from "../transport/peer-transport.js";

/** A state that a peer has not acknowledged is sent again after this many ticks. */
const resendTicks = 3;
/** A caller waits no longer than this for a peer that is up and does not acknowledge. */
const waitTicksMax = 14;

export interface PortTableOptions {
  boot: number;
  cluster: Pick<KnownCluster, "self" | "zone" | "topology" | "clusterVersion">;
  detector: Pick<FailureDetector, "isUp" | "bootOf">;
  peers: Pick<PeerTransport, "send">;
}

interface PeerPort {
  state: RedisPortState | null;
  stamp: [boot: number, serial: number];
  /** The latest serial number of this node's state that the peer has seen. */
  acknowledged: number;
}

/**
 * The states of the cluster's Redis ports. A node that has a port sends its state to each peer until that is acknowledged,
 * and gets the peer's in return. So nothing is sent while nothing changes, nor in a cluster without such ports.
 */
export class PortTable {
  readonly #options: PortTableOptions;
  readonly #readOwn: () => RedisPortState | null;
  readonly #byNode = new Map<NodeId, PeerPort>();
  #own: RedisPortState | null = null;
  #serial = 0;
  #ticks = 0;
  #waiting: { done: () => void; untilTick: number }[] = [];

  constructor(options: PortTableOptions, readOwn: () => RedisPortState | null) {
    this.#options = options;
    this.#readOwn = readOwn;
  }

  /** Null if the node is down or has no port, and undefined if it has not said yet. */
  stateOf(node: NodeId): RedisPortState | null | undefined {
    const { cluster, detector } = this.#options;
    if (node === cluster.self) return this.#readOwn();
    if (!detector.isUp(node)) return null;
    const known = this.#byNode.get(node);
    return known && known.stamp[0] >= detector.bootOf(node) ? known.state : undefined;
  }

  /** Calls `done` once every peer that is up has this node's present state, or after about two seconds. */
  share(done: () => void): void {
    this.#maybeAnnounce();
    this.#waiting.push({ done, untilTick: this.#ticks + waitTicksMax });
    this.#releaseWaiting();
  }

  tick(): void {
    const { topology } = this.#options.cluster;
    this.#ticks++;
    for (const node of this.#byNode.keys()) if (!topology.has(node)) this.#byNode.delete(node);
    if (!this.#maybeAnnounce() && this.#ticks % resendTicks === 0) this.#sendToThoseBehind();
    this.#releaseWaiting();
  }

  handleState(from: NodeId, { state, stamp, seen, wantsAnswer }: ItemOf<"redisPort">): void {
    const known = this.#byNode.get(from);
    if (known && (stamp[0] - known.stamp[0] || stamp[1] - known.stamp[1]) < 0) return;
    const before = known?.stamp[0] === stamp[0] ? known.acknowledged : 0;
    this.#byNode.set(from, {
      state,
      stamp,
      acknowledged: Math.max(before, seen[0] === this.#options.boot ? seen[1] : 0),
    });
    this.#maybeAnnounce();
    if (wantsAnswer) this.#send(from, false);
    this.#releaseWaiting();
  }

  close(): void {
    for (const { done } of this.#waiting.splice(0)) done();
  }

  #maybeAnnounce(): boolean {
    const state = this.#readOwn();
    if (state === null || JSON.stringify(state) === JSON.stringify(this.#own)) return false;
    this.#own = state;
    this.#serial++;
    this.#sendToThoseBehind();
    return true;
  }

  #peersBehind(): NodeId[] {
    const { cluster, detector } = this.#options;
    if (this.#own === null || cluster.clusterVersion < 2) return [];
    const isBehind = (node: NodeId): boolean =>
      this.stateOf(node) === undefined || (this.#byNode.get(node)?.acknowledged ?? 0) < this.#serial;
    return cluster.topology.nodes.filter((node) => node !== cluster.self && detector.isUp(node) && isBehind(node));
  }

  #sendToThoseBehind(): void {
    for (const node of this.#peersBehind()) this.#send(node, true);
  }

  #send(to: NodeId, wantsAnswer: boolean): void {
    const { boot, peers } = this.#options;
    const seen = this.#byNode.get(to)?.stamp ?? [0, 0];
    peers.send(to, { kind: "redisPort", state: this.#own, stamp: [boot, this.#serial], seen, wantsAnswer });
  }

  #releaseWaiting(): void {
    if (this.#waiting.length === 0) return;
    const [all, isShared] = [this.#waiting, this.#peersBehind().length === 0];
    this.#waiting = isShared ? [] : all.filter(({ untilTick }) => untilTick > this.#ticks);
    for (const { done, untilTick } of all) if (isShared || untilTick <= this.#ticks) done();
  }
}
