import { z } from "zod";
import { hashOf, type ByteString } from "../base/byte-string.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import type { ZoneSizes } from "../model/policy.js";

/**
 * The state of a member, if it is not an ordinary one. A `joining` member is being given its share of partitions. An
 * `absent` one has been down for long, and is avoided if its zone has other nodes. A `leaving` one still serves, but is
 * barred: nothing new is placed on it. A `lost` one is barred too, and its messages are ignored.
 */
const memberStateSchema = z.enum(["joining", "absent", "leaving", "lost"]);
export type MemberState = z.infer<typeof memberStateSchema>;

/** Zones with their nodes, and each zone's round-trip times to all zones in the same order. */
export const zonesSchema = z
  .array(
    z.object({
      name: z.string(),
      nodes: z.array(z.string()),
      /** The state of each node that has one. */
      marks: z.array(z.tuple([z.string(), memberStateSchema])),
      rttMs: z.array(z.number().min(0)),
      /** From cluster version 2 on: the machine of each node that names one. Any other node has a machine to itself. */
      machines: z.array(z.tuple([z.string(), z.string()])).optional(),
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

/** The zones with the machine that `machineOf` gives for each node. A zone without any has no such field (rule 24). */
export function withMachines(zones: Zones, machineOf: (node: NodeId) => string | undefined): Zones {
  return zones.map((zone) => {
    const machines = zone.nodes.flatMap((node): [NodeId, string][] => {
      const machine = machineOf(node);
      return machine === undefined ? [] : [[node, machine]];
    });
    const next = { ...zone, machines: machines.length > 0 ? machines : undefined };
    if (!next.machines) delete next.machines;
    return next;
  });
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
  /** All members but the lost ones. */
  readonly nodes: NodeId[];
  /** How many nodes of each zone may be given partitions. */
  readonly sizes: ZoneSizes;
  /** The members that are leaving or lost. */
  readonly barred: NodeId[];
  readonly #zones = new Map<string, { index: number; rttMs: number[]; all: NodeId[]; placeable: NodeId[] }>();
  readonly #members = new Map<NodeId, { zone: string; state: MemberState | undefined; hash: number }>();
  readonly #machines: Map<NodeId, string>;

  constructor(zones: Zones) {
    for (const [index, { name, nodes, marks, rttMs }] of zones.entries()) {
      const stateOf = new Map(marks);
      for (const node of nodes)
        this.#members.set(node, { zone: name, state: stateOf.get(node), hash: hashOf(nameOf(node)) });
      const all = nodes.filter((node) => stateOf.get(node) !== "lost");
      this.#zones.set(name, { index, rttMs, all, placeable: nodes.filter((node) => !this.isBarred(node)) });
    }
    this.#machines = new Map(zones.flatMap(({ machines = [] }) => machines));
    this.zones = [...this.#zones.keys()];
    this.nodes = [...this.#zones.values()].flatMap(({ all }) => all);
    this.sizes = new Map([...this.#zones].map(([name, { placeable }]) => [name, placeable.length]));
    this.barred = [...this.#members.keys()].filter((node) => this.isBarred(node));
  }

  /** Whether it is among `nodes`. */
  has(node: NodeId): boolean {
    return !this.isGone(node) && this.stateOf(node) !== "lost";
  }

  stateOf(node: NodeId): MemberState | undefined {
    return this.#members.get(node)?.state;
  }

  /** Whether nothing new may be placed on the node, because it is leaving, lost or no member (rule 16). */
  isBarred(node: NodeId): boolean {
    const state = this.stateOf(node);
    return state === "leaving" || state === "lost" || this.isGone(node);
  }

  isGone(node: NodeId): boolean {
    return !this.#members.has(node);
  }

  /**
   * The member with this name. While a node is being replaced under its own name there are two, and this is the newer.
   */
  nodeNamed(name: string): NodeId | undefined {
    return this.nodes.findLast((node) => nameOf(node) === name);
  }

  get names(): string[] {
    return [...new Set(this.nodes.map(nameOf))];
  }

  zoneOf(node: NodeId): string {
    return this.#members.get(node)?.zone ?? "";
  }

  machineOf(node: NodeId): string | undefined {
    return this.#machines.get(node);
  }

  /**
   * Reorders nodes of one zone: the first node of each machine, then the second of each, and so on. So any number of them,
   * taken from the front, is spread over the machines as evenly as can be.
   */
  spreadOverMachines(nodes: NodeId[]): NodeId[] {
    if (this.#machines.size === 0) return nodes;
    const counts = new Map<string, number>();
    const rounds: NodeId[][] = [];
    for (const node of nodes) {
      const machine = this.#machines.get(node) ?? node;
      const round = counts.get(machine) ?? 0;
      counts.set(machine, round + 1);
      (rounds[round] ??= []).push(node);
    }
    return rounds.flat();
  }

  /** The zone's nodes that may be given partitions. */
  nodesIn(zone: string): NodeId[] {
    return this.#zones.get(zone)?.placeable ?? [];
  }

  /** The zone's nodes, including those that are leaving. */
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
   * A zone's nodes in order of preference for `partition`, with absent nodes last among those of their machine.
   * Every node computes the same order. It is rendezvous hashing by name, so a new node takes an even share from the others, and nothing else moves.
   */
  ranking(zone: string, partition: ByteString): NodeId[] {
    const hash = hashOf(partition);
    const rank = (node: NodeId): number => {
      const member = this.#members.get(node);
      return scramble(hash ^ (member?.hash ?? 0)) + (member?.state === "absent" ? 2 ** 32 : 0);
    };
    return this.spreadOverMachines(this.nodesIn(zone).toSorted((a, b) => rank(a) - rank(b)));
  }
}
