import { z } from "zod";
import { hashOf, type ByteString } from "../base/byte-string.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import type { ZoneSizes } from "../model/policy.js";

/**
 * What sets a member apart from the ordinary. One that is `joining` is being given its share. One that is `absent` has
 * been down for long, and is avoided where its zone has others. One that is `leaving` still serves, and is barred from
 * anything new. One that is `lost` is barred too, and no one listens to it.
 */
const memberStateSchema = z.enum(["joining", "absent", "leaving", "lost"]);
export type MemberState = z.infer<typeof memberStateSchema>;

/** Zones with their nodes, and each zone's round-trip times to all zones in the same order. */
export const zonesSchema = z
  .array(
    z.object({
      name: z.string(),
      nodes: z.array(z.string()),
      marks: z.array(z.tuple([z.string(), memberStateSchema])),
      rttMs: z.array(z.number().min(0)),
    }),
  )
  .min(1);
export type Zones = z.infer<typeof zonesSchema>;

export function zonesOf(config: ClusterConfig): Zones {
  return config.zones.map(({ name, nodes }) => ({
    name,
    nodes,
    marks: [],
    rttMs: config.zones.map((other) => config.rttMs.get(name)?.get(other.name) ?? 0),
  }));
}

/** The finishing step of MurmurHash3, which spreads a change of one bit over all. */
function scramble(hash: number): number {
  const once = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

/** Which node is where, and how far apart the zones are. */
export class Topology {
  readonly zones: string[];
  /** The members that are listened to, which are all but the lost. */
  readonly nodes: NodeId[];
  /** How many nodes of each zone may be given partitions. */
  readonly sizes: ZoneSizes;
  /** The members that are leaving or lost. */
  readonly barred: NodeId[];
  readonly #zones = new Map<string, { index: number; rttMs: number[]; all: NodeId[]; open: NodeId[] }>();
  readonly #members = new Map<NodeId, { zone: string; mark: MemberState | undefined; hash: number }>();

  constructor(zones: Zones) {
    for (const [index, { name, nodes, marks, rttMs }] of zones.entries()) {
      const stateOf = new Map(marks);
      for (const node of nodes)
        this.#members.set(node, { zone: name, mark: stateOf.get(node), hash: hashOf(nameOf(node)) });
      const all = nodes.filter((node) => stateOf.get(node) !== "lost");
      this.#zones.set(name, { index, rttMs, all, open: nodes.filter((node) => !this.isBarred(node)) });
    }
    this.zones = [...this.#zones.keys()];
    this.nodes = [...this.#zones.values()].flatMap(({ all }) => all);
    this.sizes = new Map([...this.#zones].map(([name, { open }]) => [name, open.length]));
    this.barred = [...this.#members.keys()].filter((node) => this.isBarred(node));
  }

  /** Whether it is among `nodes`. */
  has(node: NodeId): boolean {
    return !this.isGone(node) && this.stateOf(node) !== "lost";
  }

  stateOf(node: NodeId): MemberState | undefined {
    return this.#members.get(node)?.mark;
  }

  /** Rule 16: whether nothing new may be placed on it. */
  isBarred(node: NodeId): boolean {
    const mark = this.stateOf(node);
    return mark === "leaving" || mark === "lost" || this.isGone(node);
  }

  isGone(node: NodeId): boolean {
    return !this.#members.has(node);
  }

  /** While a node is replaced under its own name there are two. This is the newer. */
  nodeNamed(name: string): NodeId | undefined {
    return this.nodes.findLast((node) => nameOf(node) === name);
  }

  get names(): string[] {
    return [...new Set(this.nodes.map(nameOf))];
  }

  zoneOf(node: NodeId): string {
    return this.#members.get(node)?.zone ?? "";
  }

  /** Those that may be given partitions. */
  nodesIn(zone: string): NodeId[] {
    return this.#zones.get(zone)?.open ?? [];
  }

  /** Also those that are leaving. */
  membersIn(zone: string): NodeId[] {
    return this.#zones.get(zone)?.all ?? [];
  }

  /** The zones that `nodes` are in, each once. */
  zonesOf(nodes: NodeId[]): string[] {
    return [...new Set(nodes.filter((node) => !this.isGone(node)).map((node) => this.zoneOf(node)))];
  }

  rttMs(from: string, to: string): number {
    return this.#zones.get(from)?.rttMs[this.#zones.get(to)?.index ?? -1] ?? 0;
  }

  /** All zones, beginning with `zone` itself. */
  zonesByDistance(zone: string): string[] {
    const distance = (other: string): number => (other === zone ? -1 : this.rttMs(zone, other));
    return this.zones.toSorted((a, b) => distance(a) - distance(b));
  }

  /**
   * A zone's nodes in the order in which they serve `partition`, with the absent last. Everyone works out the same. It
   * is rendezvous hashing by name, so a new node takes an even share from the others, and nothing else changes.
   */
  ranking(zone: string, partition: ByteString): NodeId[] {
    const hash = hashOf(partition);
    const rank = (node: NodeId): number => {
      const member = this.#members.get(node);
      return scramble(hash ^ (member?.hash ?? 0)) + (member?.mark === "absent" ? 2 ** 32 : 0);
    };
    return this.nodesIn(zone).toSorted((a, b) => rank(a) - rank(b));
  }
}
