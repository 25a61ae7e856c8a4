/** The bounds on what a request may say of zones and nodes. The SDK checks them, and a node checks them again. */
import type { Problem } from "./problem.js";
import { quote } from "../base/text.js";
import { zonesMax } from "./cluster-config.js";

/** A name has up to 63 characters. A node's may be followed by its incarnation. */
const placeLengthMax = 128;

/** Whether the cluster has that zone or node is for a node to say. This refuses only what none can be called. */
export function zoneOrNodeProblem(kind: "zone" | "node", name: string): Problem | undefined {
  if (name.length <= placeLengthMax) return undefined;
  return { code: "INVALID_ARGUMENT", message: `there is no ${kind} ${quote(name)}; a name has at most 63 characters` };
}

/** It counts a policy's lists before it reads them, and leaves what is no list or no text to the policy's schema. */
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
