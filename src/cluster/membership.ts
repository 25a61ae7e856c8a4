import { z } from "zod";
import type { StoredValue } from "../kv/commands.js";
import { countSchema, decodeStored } from "../base/encoding.js";
import type { NodeId } from "../model/node-id.js";
import { viewSchema } from "../paxos/view.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { allowsFirstUseAlone, firstClusterVersionOf, type Genesis } from "./genesis.js";
import { ruleSchema } from "./policy-rules.js";
import { Topology, withMachines, zonesSchema, type MemberState, type Zones } from "./topology.js";
import { signingKeysSchema, usersSchema } from "./users.js";
import { clusterVersionOf, clusterVersionSchema } from "../model/cluster-version.js";
import { withZoneDirectories, zoneDirectorySchema } from "./zone-directories.js";
import { feedSchema } from "./feeds.js";

export const membershipKey = "members";

/** The cluster's members. The directory stores them, and every node keeps the latest version that it has seen. */
export const membershipSchema = z.object({
  /**
   * The revision of its record in the directory. The first membership, from `init`, has no record and has version 0.
   */
  version: countSchema,
  /**
   * `epoch` rises with each change of the members. `settled` is the last epoch to which every partition has adapted.
   */
  epoch: countSchema,
  settled: countSchema,
  zones: zonesSchema,
  /** The zones to remove once their nodes have left. */
  closing: z.array(z.string()),
  /** From version 2 on: the leaving nodes that stay if the change is called off, and the epoch at which one last was. */
  revocable: z.array(z.string()).optional(),
  calledOff: countSchema.optional(),
  /** Where the directory was after the last change. */
  directory: viewSchema,
  /** The zones' directories, in the order of their numbers (rule 19). Only from version 2 on. */
  directories: z.array(zoneDirectorySchema).optional(),
  /** Whether one of those may list names before it is recorded as used. It never changes. */
  firstUseAlone: z.boolean().optional(),
  /** The cluster's version (rule 24). Read it with `clusterVersionOf`. */
  clusterVersion: clusterVersionSchema,
  /** What `dpaxos policy` has set, in the order in which the rules are tried. Only from version 2 of the cluster on. */
  rules: z.array(ruleSchema).optional(),
  /** What `dpaxos user` has set, in the order of the users' names. Only from version 2 on. */
  users: usersSchema.optional(),
  /** The change feeds, oldest first, or absent if there is none. Only from version 2 on. */
  feeds: z.array(feedSchema).optional(),
  /** The secret keys that sign tokens. They must reach no log, report or backup. Only from version 2 on. */
  signingKeys: signingKeysSchema.optional(),
});
export type Membership = z.infer<typeof membershipSchema>;

export function firstMembership(genesis: Genesis): Membership {
  const { zones, directory } = genesis;
  const membership = { version: 0, epoch: 0, settled: 0, zones, closing: [], directory: directory.view };
  const clusterVersion = firstClusterVersionOf(genesis);
  if (clusterVersion < 2) return membership;
  return withZoneDirectories({ ...membership, clusterVersion, firstUseAlone: allowsFirstUseAlone(genesis) });
}

export function readMembership({ value, revision }: StoredValue): Membership {
  return { ...decodeStored(membershipSchema, value, "the directory's list of members"), version: revision };
}

export function isChanging({ epoch, settled }: Membership): boolean {
  return settled < epoch;
}

/** Whether the change needs every partition to adapt. To call one off needs only the directory, unless a node is absent. */
export function visitsPartitions({ epoch, calledOff, zones }: Membership): boolean {
  return calledOff !== epoch || zones.some(({ marks }) => marks.length > 0);
}

/**
 * The zones with the round-trip times of the current cluster file, which may have been corrected since they were added.
 */
export function withRoundTripsOf(config: ClusterConfig, zones: Zones): Zones {
  return zones.map((zone) => ({
    ...zone,
    rttMs: zones.map(({ name }, index) => config.rttMs.get(zone.name)?.get(name) ?? zone.rttMs[index] ?? 0),
  }));
}

export function withMemberState(membership: Membership, nodes: NodeId[], state: MemberState): Membership {
  const zones = membership.zones.map((zone) => {
    const marks = new Map(zone.marks);
    for (const node of nodes) if (zone.nodes.includes(node)) marks.set(node, state);
    return { ...zone, marks: [...marks] };
  });
  return { ...membership, epoch: membership.epoch + 1, zones };
}

export function withNodes(membership: Membership, zone: string, nodes: NodeId[]): Membership {
  const zones = membership.zones.map((each) =>
    each.name === zone ? { ...each, nodes: [...each.nodes, ...nodes] } : each,
  );
  return withMemberState(
    { ...membership, zones, closing: membership.closing.filter((name) => name !== zone) },
    nodes,
    "joining",
  );
}

/** `rttMs` has the new zone's round-trip time to each of the others, in their order. */
export function withZone(membership: Membership, name: string, rttMs: number[]): Membership {
  const others = membership.zones.map((zone, index) => ({ ...zone, rttMs: [...zone.rttMs, rttMs[index] ?? 0] }));
  return { ...membership, zones: [...others, { name, nodes: [], marks: [], rttMs: [...rttMs, 0] }] };
}

/**
 * The membership once every partition has adapted: joining nodes become ordinary, and leaving and lost ones are
 * removed. A zone that is new gets its directory.
 */
export function withChangeCompleted(changing: Membership): Membership {
  const membership = { ...changing };
  delete membership.revocable;
  const topology = new Topology(membership.zones);
  const stays = membership.zones.map(({ name }) => !membership.closing.includes(name));
  const zones = membership.zones.map(({ name, marks, rttMs }) => ({
    name,
    nodes: topology.nodesIn(name),
    marks: marks.filter(([, state]) => state === "absent"),
    rttMs: rttMs.filter((_, index) => stays[index]),
  }));
  const completed = {
    ...membership,
    settled: membership.epoch,
    zones: withMachines(zones, (node) => topology.machineOf(node)).filter((_, index) => stays[index]),
    closing: [],
  };
  return clusterVersionOf(membership) < 2 ? completed : withZoneDirectories(completed);
}
