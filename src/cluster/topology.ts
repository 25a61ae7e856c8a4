import { z } from "zod";
import { hashOf, type ByteString } from "../kv/byte-string.js";
import type { ClusterConfig } from "./config.js";
import type { ZoneSizes } from "./policy.js";

/** Zones with their nodes, and each zone's round-trip times to all zones in the same order. */
export const zonesSchema = z
  .array(z.object({ name: z.string(), nodes: z.array(z.string()).min(1), rttMs: z.array(z.number().min(0)) }))
  .min(1);
export type Zones = z.infer<typeof zonesSchema>;

export function zonesOf(config: ClusterConfig): Zones {
  return config.zones.map(({ name, nodes }) => ({
    name,
    nodes,
    rttMs: config.zones.map((other) => config.rttMs.get(name)?.get(other.name) ?? 0),
  }));
}

/** Which node is where, and how far apart the zones are. Nodes know each other by id, and clients know them by name. */
export class Topology {
  readonly zones: string[];
  readonly nodes: string[];
  readonly sizes: ZoneSizes;
  readonly #zones: Map<string, Zones[number] & { index: number }>;
  readonly #zoneOf: Map<string, string>;

  constructor(zones: Zones) {
    this.zones = zones.map(({ name }) => name);
    this.nodes = zones.flatMap(({ nodes }) => nodes);
    this.sizes = new Map(zones.map(({ name, nodes }) => [name, nodes.length]));
    this.#zones = new Map(zones.map((zone, index) => [zone.name, { ...zone, index }]));
    this.#zoneOf = new Map(zones.flatMap(({ name, nodes }) => nodes.map((node) => [node, name])));
  }

  has(node: string): boolean {
    return this.#zoneOf.has(node);
  }

  zoneOf(node: string): string {
    return this.#zoneOf.get(node) ?? "";
  }

  nodesIn(zone: string): string[] {
    return this.#zones.get(zone)?.nodes ?? [];
  }

  /** The zones that `nodes` are in, each once. */
  zonesOf(nodes: string[]): string[] {
    return [...new Set(nodes.map((node) => this.zoneOf(node)))];
  }

  rttMs(from: string, to: string): number {
    return this.#zones.get(from)?.rttMs[this.#zones.get(to)?.index ?? -1] ?? 0;
  }

  /** All zones, beginning with `zone` itself. */
  byNearness(zone: string): string[] {
    const distance = (other: string): number => (other === zone ? -1 : this.rttMs(zone, other));
    return this.zones.toSorted((a, b) => distance(a) - distance(b));
  }

  /** A zone's nodes in the order in which they serve `partition`. Everyone works out the same, which spreads load. */
  rotation(zone: string, partition: ByteString): string[] {
    const nodes = this.nodesIn(zone);
    const first = hashOf(partition) % Math.max(1, nodes.length);
    return [...nodes.slice(first), ...nodes.slice(0, first)];
  }
}
