/** Reads a zone's `machines`: a count, or the nodes of each machine by its name. */
import { formatCount } from "../../base/text.js";
import type { Source } from "./yaml.js";

/** Gives the machine of each node that has one. */
export function machinesOf(
  zone: string,
  nodes: string[],
  given: number | Map<string, string[]>,
  source: Source,
): Map<string, string> {
  const path = ["zones", zone, "machines"];
  if (typeof given === "number") {
    if (given > nodes.length) {
      const cause = `zone "${zone}" has ${formatCount(nodes.length, "node")} for ${given} machines; nodes counts all of the zone's`;
      throw source.error(path, cause);
    }
    // The nodes are dealt out in turn, so that none changes its machine when more are added.
    return new Map(nodes.map((node, index) => [node, `${zone.toLowerCase()}.${(index % given) + 1}`]));
  }
  const machines = new Map<string, string>();
  for (const [machine, names] of given) {
    for (const [index, node] of names.entries()) {
      const earlier = machines.get(node);
      if (!nodes.includes(node))
        throw source.error(
          [...path, machine, index],
          `zone "${zone}" has no node "${node}"; its nodes are ${nodes.join(", ")}`,
        );
      if (earlier !== undefined)
        throw source.error(
          [...path, machine, index],
          `node "${node}" is on machine "${earlier}" already; list it once`,
        );
      machines.set(node, machine.toLowerCase());
    }
  }
  return machines;
}
