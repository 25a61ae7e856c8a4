import { randomToken, type Clock, type Random } from "../../base/environment.js";
import { directoryName } from "../../cluster/genesis.js";
import type { Topology } from "../../cluster/topology.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { RpcTransport } from "../../rpc/inflight-tracker.js";
import { RpcClient } from "../../rpc/rpc-client.js";
import { gatewayClientId, randomIdLength } from "../../security/client-ids.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Request } from "../../wire/requests.js";
import type { KnownCluster } from "../known-cluster.js";
import type { FailureDetector } from "../failure-detector.js";
import type { BulkSender } from "./bulk-sender.js";
import type { PeerTransport } from "./peer-transport.js";

interface PeerLinkOptions {
  cluster: Pick<KnownCluster, "self" | "zone" | "genesis" | "topology" | "rttMs" | "clusterVersion">;
  detector: Pick<FailureDetector, "isUp" | "fragmentAtMs">;
  peers: Pick<PeerTransport, "send">;
  bulk: Pick<BulkSender, "isSendingCall">;
  clock: Clock;
  random: Random;
}

/** Makes a node a client of its own cluster. The requests travel in envelopes, so the node needs no client's permissions. */
export class PeerLink implements RpcTransport {
  readonly rpc: RpcClient;
  readonly #options: PeerLinkOptions;
  readonly #closed: () => void;
  /** The last node that has said who leads a partition. It relays requests to a leader that this node cannot reach. */
  #relay: NodeId | undefined;

  constructor(options: PeerLinkOptions, id: string, closed: () => void) {
    this.#options = options;
    this.#closed = closed;
    this.rpc = new RpcClient(id, this, options.clock);
  }

  get clusterName(): string {
    return this.#options.cluster.genesis.name;
  }

  get zone(): string {
    return this.#options.cluster.zone;
  }

  get topology(): Topology {
    return this.#options.cluster.topology;
  }

  send(node: string, number: number, given: Request): void {
    const { cluster, detector, peers } = this.#options;
    const request = given.type === "watch" && cluster.clusterVersion < 2 ? { ...given, subscribe: undefined } : given;
    const to = this.#idOf(node);
    const item = { kind: "request", client: this.rpc.id, address: node, number, request } as const;
    if (detector.isUp(to) || this.#relay === undefined || !detector.isUp(this.#relay)) peers.send(to, item);
    else peers.send(this.#relay, { ...item, onward: to });
  }

  isSending(node: string, number: number): boolean {
    return this.#options.bulk.isSendingCall(this.#idOf(node), this.rpc.id, number);
  }

  heardAtMs(node: string): number {
    return this.#options.detector.fragmentAtMs(this.#idOf(node));
  }

  rttMs(node: string): number {
    return this.#options.cluster.rttMs(this.topology.nodeNamed(nameOf(node)) ?? node);
  }

  contacts(name: string): string[] {
    const { self, zone, topology } = this.#options.cluster;
    const first = name === directoryName ? self : (topology.ranking(zone, name)[0] ?? self);
    return [...new Set([first, self, ...topology.zonesByDistance(zone).flatMap((other) => topology.membersIn(other))])];
  }

  timeMs(): number {
    return Math.floor(this.#options.clock.wallMs());
  }

  handleAnswer(from: NodeId, { address, number, answer }: ItemOf<"answer">): void {
    if (answer.type === "located") this.#relay = from;
    this.rpc.handleAnswer(address, number, answer);
  }

  close(): void {
    this.#closed();
    this.rpc.close();
  }

  #idOf(node: string): NodeId {
    const { topology } = this;
    return topology.has(node) ? node : (topology.nodeNamed(node) ?? node);
  }
}

/** A member's open links. It gives each answer to the link that has asked. */
export class PeerLinks {
  readonly #options: PeerLinkOptions;
  readonly #byClientId = new Map<string, PeerLink>();

  constructor(options: PeerLinkOptions) {
    this.#options = options;
  }

  /** Opens a link for the node's own work. */
  open(): PeerLink {
    return this.#open(randomToken(this.#options.random, randomIdLength));
  }

  /** Opens a link on which a gateway passes on the requests of `user`, or without one those of operators. */
  openForGateway(user: string | undefined): PeerLink {
    return this.#open(gatewayClientId(user, randomToken(this.#options.random, randomIdLength)));
  }

  handleAnswer(from: NodeId, item: ItemOf<"answer">): void {
    this.#byClientId.get(item.client)?.handleAnswer(item.source ?? from, item);
  }

  close(): void {
    for (const link of this.#byClientId.values()) link.close();
  }

  #open(id: string): PeerLink {
    const link = new PeerLink(this.#options, id, () => this.#byClientId.delete(id));
    this.#byClientId.set(id, link);
    return link;
  }
}
