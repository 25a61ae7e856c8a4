/**
 * Nodes that share a host, which the cluster file calls a machine. The simulator's `Machine` is one node with its disk, so
 * here the shared thing is a host.
 */
import { isChanging } from "#dist/cluster/membership.js";
import { Placement } from "#dist/cluster/placement.js";
import { Topology } from "#dist/cluster/topology.js";
import { RandomSource } from "./random-source.js";
import { Violation } from "./violation.js";

/** In some seeds zone a gets more nodes, and the nodes of every zone are dealt out to a few hosts. */
export function withHosts(setting, seed) {
  const random = new RandomSource(seed + 0x40571);
  if (setting.zones.a < 3 || !random.happens(0.15)) return setting;
  const zones = { ...setting.zones, a: Math.max(setting.zones.a, random.pick([4, 5, 6])) };
  return { ...setting, zones, hosts: random.pick([2, 3, 3, 3, 4]) };
}

/** The host of the node with this name, of `hosts` in each zone. */
export function hostOf(name, hosts) {
  const [, zone, number] = /^(\D+)(\d+)$/.exec(name);
  return `${zone}.${((number - 1) % hosts) + 1}`;
}

/** Throws if a group of replicas or of electors is on fewer hosts than its zone has to offer. */
export function checkSpread({ membership }, name, { office, electorate, rules: { policy } }) {
  const topology = new Topology(membership.zones);
  const isPossible = new Placement(topology, name, policy, () => true).isPossible;
  if (isChanging(membership) || policy.election === "majority" || !isPossible) return;
  const hostsOf = (nodes) => new Set(nodes.map((node) => topology.machineOf(node) ?? node)).size;
  for (const group of [...office.intent.groups, ...electorate.groups]) {
    const offered = hostsOf(topology.nodesIn(topology.zoneOf(group[0])));
    if (hostsOf(group) < Math.min(group.length, offered))
      throw new Violation(
        `${name} is left on ${group.join(", ")}, which share a host though their zone has ${offered}`,
      );
  }
}
