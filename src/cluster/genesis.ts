import { z } from "zod";
import { hashOf } from "../base/byte-string.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import { partitionInfoSchema, firstView } from "../paxos/view.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { Placement } from "./placement.js";
import { completePolicy, eligibleZones, type Policy, type ZoneSizes } from "../model/policy.js";
import { Topology, zonesOf, zonesSchema } from "./topology.js";

/** The directory is a partition too. No user's partition can have its id or its name. */
export const directoryId = 0;
export const directoryName = "";

/** Rule 12: the first members, which `dpaxos init` fixes once, and where the directory began. */
export const genesisSchema = z.object({
  id: z.string(),
  name: z.string(),
  zones: zonesSchema,
  directory: partitionInfoSchema,
});
export type Genesis = z.infer<typeof genesisSchema>;

/** It depends on its arguments alone, so two runs of `init` at once make the same cluster. */
export function genesisOf(config: ClusterConfig, members: NodeId[], clusterVersion: number): Genesis {
  const ids = new Map(members.map((node) => [nameOf(node), node]));
  const zones = zonesOf(config).map((zone) => ({ ...zone, nodes: zone.nodes.flatMap((name) => ids.get(name) ?? []) }));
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
  return { id: clusterVersion > 1 ? `${id}-${clusterVersion}` : id, name: config.name, zones, directory };
}

/** The version at which the cluster began. It ends the id, as an `init` of version 1 would drop a field of its own. */
export function firstClusterVersionOf({ id }: Genesis): number {
  return Number(/-(\d+)$/.exec(id)?.[1] ?? 1);
}

/** The directory survives a zone's failure if there are three zones, and a node's wherever enough are large enough. */
export function directoryPolicy(sizes: ZoneSizes): Policy {
  const used = [...sizes.values()].filter((size) => size > 0);
  const zoneFailures = used.length >= 3 ? 1 : 0;
  const nodeFailures = used.filter((size) => size >= 3).length > 2 * zoneFailures ? 1 : 0;
  return completePolicy({ nodeFailures, zoneFailures, placement: "manual" }, sizes, "");
}
