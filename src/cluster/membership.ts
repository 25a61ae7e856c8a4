import { z } from "zod";
import type { StoredValue } from "../kv/commands.js";
import { countSchema, decodeStored } from "../base/encoding.js";
import type { NodeId } from "../model/node-id.js";
import { viewSchema } from "../paxos/view.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { firstClusterVersionOf, type Genesis } from "./genesis.js";
import { ruleSchema } from "./policy-rules.js";
import { Topology, zonesSchema, type MemberState, type Zones } from "./topology.js";
import { clusterVersionSchema } from "../model/cluster-version.js";

export const membershipKey = "members";

/** Who the members are. The directory holds it, and every node keeps the latest that it has heard of. */
export const membershipSchema = z.object({
  /** The revision of its record in the directory. That of `init` has no record, and version 0. */
  version: countSchema,
  /** Rises with each change of the members. Every partition must then be brought in line, which `settled` records. */
  epoch: countSchema,
  settled: countSchema,
  zones: zonesSchema,
  /** The zones that are to be struck off once their nodes have left. */
  closing: z.array(z.string()),
  /** Where the directory was after the last change. */
  directory: viewSchema,
  /** Rule 24. Read it with `clusterVersionOf`. */
  clusterVersion: clusterVersionSchema,
  /** What `dpaxos policy` has set, in the order in which the rules are tried. Only from version 2 of the cluster on. */
  rules: z.array(ruleSchema).optional(),
});
export type Membership = z.infer<typeof membershipSchema>;

export function firstMembership(genesis: Genesis): Membership {
  const { zones, directory } = genesis;
  const roster = { version: 0, epoch: 0, settled: 0, zones, closing: [], directory: directory.view };
  const clusterVersion = firstClusterVersionOf(genesis);
  return clusterVersion > 1 ? { ...roster, clusterVersion } : roster;
}

export function readMembership({ value, revision }: StoredValue): Membership {
  return { ...decodeStored(membershipSchema, value, "the directory's list of members"), version: revision };
}

export function isChanging({ epoch, settled }: Membership): boolean {
  return settled < epoch;
}

/** The zones with the round-trip times of today's file, which may have been corrected since they were added. */
export function withRoundTripsOf(config: ClusterConfig, zones: Zones): Zones {
  return zones.map((zone) => ({
    ...zone,
    rttMs: zones.map(({ name }, index) => config.rttMs.get(zone.name)?.get(name) ?? zone.rttMs[index] ?? 0),
  }));
}

export function withMemberState(roster: Membership, nodes: NodeId[], mark: MemberState): Membership {
  const zones = roster.zones.map((zone) => {
    const marks = new Map(zone.marks);
    for (const node of nodes) if (zone.nodes.includes(node)) marks.set(node, mark);
    return { ...zone, marks: [...marks] };
  });
  return { ...roster, epoch: roster.epoch + 1, zones };
}

export function withNodes(roster: Membership, zone: string, nodes: NodeId[]): Membership {
  const zones = roster.zones.map((each) => (each.name === zone ? { ...each, nodes: [...each.nodes, ...nodes] } : each));
  return withMemberState(
    { ...roster, zones, closing: roster.closing.filter((name) => name !== zone) },
    nodes,
    "joining",
  );
}

/** `rttMs` has the new zone's round-trip time to each of the others, in their order. */
export function withZone(roster: Membership, name: string, rttMs: number[]): Membership {
  const others = roster.zones.map((zone, index) => ({ ...zone, rttMs: [...zone.rttMs, rttMs[index] ?? 0] }));
  return { ...roster, zones: [...others, { name, nodes: [], marks: [], rttMs: [...rttMs, 0] }] };
}

/** The roster once every partition is in line: those that joined are ordinary, and those that were barred are gone. */
export function withChangeCompleted(roster: Membership): Membership {
  const topology = new Topology(roster.zones);
  const stays = roster.zones.map(({ name }) => !roster.closing.includes(name));
  const zones = roster.zones.map(({ name, marks, rttMs }) => ({
    name,
    nodes: topology.nodesIn(name),
    marks: marks.filter(([, mark]) => mark === "absent"),
    rttMs: rttMs.filter((_, index) => stays[index]),
  }));
  return { ...roster, settled: roster.epoch, zones: zones.filter((_, index) => stays[index]), closing: [] };
}
