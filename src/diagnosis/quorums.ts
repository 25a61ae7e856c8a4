/** Finds the zones that have lost a quorum, and whether the directory is available. */
import type { NodeStatus } from "../sdk/types.js";
import { formatCount } from "../base/text.js";
import { hasEnoughMachines, machineCount } from "./machines.js";
import { inZone, isUp, problem, zonesOf, type Problem } from "./problem.js";

function zoneProblem(zone: string, members: NodeStatus[]): Problem[] {
  // A zone of which no node answers has been reported already.
  if (members.every(({ state }) => state === "down")) return [];
  const up = members.filter(isUp);
  const connectedGroups = up.map(({ unreachable }) => up.filter(({ name }) => !unreachable.includes(name)));
  const [largest = []] = connectedGroups.sort((a, b) => b.length - a.length);
  const missing = members.filter((node) => !largest.includes(node));
  // Where replicas are on different machines, all the nodes of one machine are one failure.
  const countOf = hasEnoughMachines(members) ? machineCount : (nodes: NodeStatus[]): number => nodes.length;
  const failures = countOf(missing);
  const hasMajority = 2 * countOf(largest) > countOf(members);
  if (hasMajority && failures < 2) return [];
  const count = `${largest.length} of ${formatCount(members.length, "node")} up and in touch`;
  // A partition has only 2 * nodeFailures + 1 replicas in a zone, so it can lose its quorum before a large zone does.
  const message = hasMajority
    ? `Zone ${zone} has ${count}. Partitions that live there with zoneFailures: 0 and nodeFailures below ${failures} may be unavailable.`
    : `Zone ${zone} has lost its quorum, with ${count}. Partitions that live there with zoneFailures: 0 may be unavailable.`;
  const remedy = "Bring these nodes back with their data, and the partitions return whole. Empty no data directory.";
  return [problem("quorum-lost", missing, message, remedy)];
}

/** Nodes relay for each other, so one that reaches the directory is enough. */
function directoryProblem(nodes: NodeStatus[]): Problem[] {
  const up = nodes.filter(isUp);
  if (up.length === 0 || up.some(({ reachesDirectory }) => reachesDirectory !== false)) return [];
  const missing = nodes.filter(({ name }) => up.some(({ unreachable }) => unreachable.includes(name)));
  const message =
    "The directory is unavailable from here. No partition can be created, deleted or listed; those that exist do not need it.";
  const requirement = zonesOf(nodes).length < 3 ? "a quorum in its zone" : "quorums in two of its three zones";
  return [problem("directory-unavailable", missing, message, `Bring nodes or links back until it has ${requirement}.`)];
}

export function quorumProblems(nodes: NodeStatus[]): Problem[] {
  return [...zonesOf(nodes).flatMap((zone) => zoneProblem(zone, inZone(nodes, zone))), ...directoryProblem(nodes)];
}
