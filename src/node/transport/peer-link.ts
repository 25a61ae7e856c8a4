import { RpcClient } from "../../rpc/rpc-client.js";
import type { RpcTransport } from "../../rpc/inflight-tracker.js";
import { directoryName } from "../../cluster/genesis.js";
import type { Topology } from "../../cluster/topology.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { randomToken } from "../../base/environment.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Request } from "../../wire/requests.js";
import { flowOfCall } from "./bulk-sender.js";
import type { Local } from "../local.js";

const tokenLength = 16;
const frontDoorMark = "door";

/**
 * Whether that client of the peers' network passes on other people's requests, as the HTTP API does, and is not a node at
 * its own work. It is told by the id, which nodes of every version pass on unchanged.
 */
export function isFrontDoor(client: string): boolean {
  return client.length > tokenLength && client.startsWith(frontDoorMark);
}

/** A node as a client of its own cluster. Its requests travel in envelopes, so it needs no client's rights. */
export class PeerLink implements RpcTransport {
  readonly rpc: RpcClient;
  readonly #local: Local;
  /** The last node to say who leads a partition. */
  #guide: NodeId | undefined;

  constructor(local: Local, purpose: "own work" | "front door" = "own work") {
    this.#local = local;
    const id = (purpose === "front door" ? frontDoorMark : "") + randomToken(local.has.random, tokenLength);
    this.rpc = new RpcClient(id, this, local.has.clock);
    local.links.set(this.rpc.id, this);
  }

  get clusterName(): string {
    return this.#local.genesis.name;
  }

  get zone(): string {
    return this.#local.zone;
  }

  get topology(): Topology {
    return this.#local.topology;
  }

  /** A leader may have its quorum and yet be out of this node's reach. Whoever named it can pass requests on. */
  send(node: string, number: number, request: Request): void {
    const { isUp, has } = this.#local;
    const to = this.#idOf(node);
    const item = { kind: "request", client: this.rpc.id, address: node, number, request } as const;
    if (isUp(to) || this.#guide === undefined || !isUp(this.#guide)) has.post.send(to, item);
    else has.post.send(this.#guide, { ...item, onward: to });
  }

  isSending(node: string, number: number): boolean {
    return this.#local.bulk.isSending(this.#idOf(node), flowOfCall(this.rpc.id, number));
  }

  heardAtMs(node: string): number {
    return this.#local.detector.fragmentAtMs(this.#idOf(node));
  }

  rttMs(node: string): number {
    return this.#local.rttMs(this.topology.nodeNamed(nameOf(node)) ?? node);
  }

  contacts(name: string): string[] {
    const { self, zone, topology } = this.#local;
    const first = name === directoryName ? self : (topology.ranking(zone, name)[0] ?? self);
    return [...new Set([first, self, ...topology.zonesByDistance(zone).flatMap((other) => topology.membersIn(other))])];
  }

  timeMs(): number {
    return Math.floor(this.#local.has.clock.wallMs());
  }

  handleAnswer(from: NodeId, { address, number, answer }: ItemOf<"answer">): void {
    if (answer.type === "located") this.#guide = from;
    this.rpc.handleAnswer(address, number, answer);
  }

  close(): void {
    this.#local.links.delete(this.rpc.id);
    this.rpc.close();
  }

  #idOf(node: string): NodeId {
    const { topology } = this.#local;
    return topology.has(node) ? node : (topology.nodeNamed(node) ?? node);
  }
}
