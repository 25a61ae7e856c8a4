import { z } from "zod";
import { hashOf } from "../base/byte-string.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import { partitionInfoSchema, firstView } from "../paxos/view.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { Placement } from "./placement.js";
import { completePolicy, eligibleZones, type Policy, type PolicyRule, type ZoneSizes } from "../model/policy.js";
import { Topology, withMachines, zonesOf, zonesSchema } from "./topology.js";

/** The directory is a partition too. No user's partition can have its id or its name. */
export const directoryId = 0;
export const directoryName = "";

/** A part of the cluster's id, for the same reason as its version. */
const survivesZonesMark = "-z";

/**
 * The genesis: the cluster's first members, which `dpaxos init` fixes once, and the directory's first placement (rule
 * 12).
 */
export const genesisSchema = z.object({
  id: z.string(),
  name: z.string(),
  zones: zonesSchema,
  directory: partitionInfoSchema,
});
export type Genesis = z.infer<typeof genesisSchema>;

/** Builds the genesis. It depends only on its arguments, so two concurrent runs of `init` create the same cluster. */
export function genesisOf(
  config: ClusterConfig,
  members: NodeId[],
  clusterVersion: number,
  machineOf: (node: NodeId) => string | undefined = () => undefined,
): Genesis {
  const ids = new Map(members.map((node) => [nameOf(node), node]));
  const listed = zonesOf(config).map((zone) => ({ ...zone, nodes: zone.nodes.flatMap((name) => ids.get(name) ?? []) }));
  const zones = clusterVersion > 1 ? withMachines(listed, machineOf) : listed;
  const topology = new Topology(zones);
  const policy = directoryPolicy(topology.sizes);
  const [home = ""] = eligibleZones(policy, topology.sizes);
  const placement = new Placement(topology, directoryName, policy, () => true);
  const electorate = { generation: 0, groups: placement.electorateNear(home, []) };
  const directory = {
    birth: { id: directoryId, name: directoryName, policy, revision: 0, stamp: 0, awaitsLoad: false },
    view: firstView(placement.intentNear(home, []), electorate, policy),
  };
  const content = JSON.stringify([config.name, zones, directory]);
  const id = ["a", "b"].map((salt) => hashOf(salt + content).toString(36)).join("");
  const suffix = `${survivesZones(config.partitions) ? survivesZonesMark : ""}-${clusterVersion}`;
  return { id: clusterVersion > 1 ? id + suffix : id, name: config.name, zones, directory };
}

/** Whether the rules give every name a policy that survives a zone. */
function survivesZones(rules: PolicyRule[]): boolean {
  const last = rules.findIndex(({ match }) => match === "*");
  return last >= 0 && rules.slice(0, last + 1).every(({ zoneFailures = 0 }) => zoneFailures > 0);
}

/**
 * Whether a zone may generate its first name while it is cut off (rule 19). A dead zone then cannot be shown to have none, and
 * must be abandoned. So it is not allowed where draining a dead zone is relied on: in a cluster that began at version 1, and in
 * one whose partitions were all meant to survive a zone.
 */
export function allowsFirstUseAlone(genesis: Genesis): boolean {
  return firstClusterVersionOf(genesis) > 1 && !genesis.id.includes(survivesZonesMark);
}

/**
 * The version at which the cluster was created. It is a suffix of the id, because an `init` of version 1 would drop a
 * separate field.
 */
export function firstClusterVersionOf({ id }: Genesis): number {
  return Number(/-(\d+)$/.exec(id)?.[1] ?? 1);
}

/**
 * The directory's policy. It survives the failure of a zone if there are at least three, and the failure of a node if
 * enough zones have three nodes.
 */
export function directoryPolicy(sizes: ZoneSizes): Policy {
  const used = [...sizes.values()].filter((size) => size > 0);
  const zoneFailures = used.length >= 3 ? 1 : 0;
  const nodeFailures = used.filter((size) => size >= 3).length > 2 * zoneFailures ? 1 : 0;
  return completePolicy({ nodeFailures, zoneFailures, placement: "manual" }, sizes, "");
}
