/** Finds the zones whose machines cannot keep a partition's replicas apart. */
import { formatCount } from "../base/text.js";
import type { NodeStatus } from "../sdk/types.js";
import { inZone, isUp, listed, namesOf, problem, zonesOf, type Problem } from "./problem.js";

/** How many machines the nodes, all of one zone, are on. A node that names none has its own. */
export function machineCount(nodes: NodeStatus[]): number {
  return new Set(nodes.map((node) => node.machine ?? node)).size;
}

/** How many replicas a partition may have among these nodes, all of one zone. */
function replicasAmong(nodes: NodeStatus[]): number {
  const wanted = Math.max(3, ...nodes.map(({ replicasMax }) => replicasMax ?? 0));
  return Math.min(wanted, nodes.length - 1 + (nodes.length % 2));
}

/** Whether no partition has two replicas on one machine among these nodes, all of one zone. */
export function hasEnoughMachines(nodes: NodeStatus[]): boolean {
  return machineCount(nodes) >= replicasAmong(nodes);
}

function zoneProblems(zone: string, nodes: NodeStatus[]): Problem[] {
  if (hasEnoughMachines(nodes)) return [];
  const replicas = replicasAmong(nodes);
  const sharing = nodes.filter(
    (node) => node.machine && nodes.some((other) => other !== node && other.machine === node.machine),
  );
  const message =
    `Zone ${zone} has ${formatCount(machineCount(nodes), "machine")}, so a partition with ${replicas} replicas there has ` +
    "several on one. The loss of that machine can make it unavailable.";
  const remedy = `Run the zone's nodes on ${replicas} machines or more. The replicas then spread by themselves.`;
  return [problem("few-machines", sharing, message, remedy)];
}

function unrecordedProblems(nodes: NodeStatus[]): Problem[] {
  const unrecorded = nodes.filter((node) => isUp(node) && node.givenMachine && node.givenMachine !== node.machine);
  if (unrecorded.length === 0) return [];
  const names = unrecorded.length > 3 ? formatCount(unrecorded.length, "node") : listed(namesOf(unrecorded));
  const message = `The cluster has not recorded the machine of ${names}, so replicas may share one.`;
  const remedy = 'That needs the directory, and version 2 of the cluster; see "dpaxos upgrade status".';
  return [problem("machine-unrecorded", unrecorded, message, remedy)];
}

export function machineProblems(nodes: NodeStatus[]): Problem[] {
  return [...zonesOf(nodes).flatMap((zone) => zoneProblems(zone, inZone(nodes, zone))), ...unrecordedProblems(nodes)];
}
