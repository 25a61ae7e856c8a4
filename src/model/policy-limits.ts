/** The bounds on what a request may say of zones and nodes. The SDK checks them, and a node checks them again. */
import type { Problem } from "./problem.js";
import { quote } from "../base/text.js";
import { zonesMax } from "./cluster-config.js";

/** A name has up to 63 characters, and a node's name may be followed by its incarnation. */
const nameLengthMax = 128;

/** Refuses a name that is too long for any zone or node. Only a node can tell whether the zone or node exists. */
export function zoneOrNodeProblem(kind: "zone" | "node", name: string): Problem | undefined {
  if (name.length <= nameLengthMax) return undefined;
  return { code: "INVALID_ARGUMENT", message: `there is no ${kind} ${quote(name)}; a name has at most 63 characters` };
}

/** Checks a policy's lists of zones, their lengths first. Values of the wrong type are left to the policy's schema. */
export function zoneListsProblem(choices: { zones?: unknown; mirrors?: unknown }): Problem | undefined {
  for (const field of ["zones", "mirrors"] as const) {
    const list = choices[field];
    if (!Array.isArray(list)) continue;
    if (list.length > zonesMax) {
      const message = `the policy's ${field} lists ${list.length} zones; a cluster has at most ${zonesMax}`;
      return { code: "INVALID_ARGUMENT", message };
    }
    for (const [index, zone] of list.entries()) {
      if (typeof zone !== "string") continue;
      const problem = zoneOrNodeProblem("zone", zone);
      if (problem) return problem;
      if (list.indexOf(zone) < index)
        return { code: "INVALID_ARGUMENT", message: `the policy's ${field} lists ${quote(zone)} twice; keep one` };
    }
  }
  return undefined;
}
