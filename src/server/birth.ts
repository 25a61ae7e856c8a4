import { Placement } from "../cluster/placement.js";
import { completePolicy, matchesPattern, policyProblem, type PolicyChoices } from "../cluster/policy.js";
import { fromByteString, type ByteString } from "../kv/byte-string.js";
import type { Tombstone } from "../kv/commands.js";
import { nodesOf } from "../protocol/quorums.js";
import { firstView, type About } from "../protocol/view.js";
import type { Local } from "./local.js";

/** Gives a new partition, once the tombstone of its name is known. */
export type Conception = (tombstone: Tombstone | undefined) => About;

/**
 * Plans a new partition for a client in `clientZone`: there, or in the nearest zone that is allowed and up. Returns what
 * is wrong with the policy, if anything is.
 */
export function conceive(
  local: Local,
  name: ByteString,
  clientZone: string,
  choices: PolicyChoices,
): string | Conception {
  const { topology } = local;
  const zone = topology.sizes.has(clientZone) ? clientZone : local.zone;
  const rule = local.has.rules.find(({ match }) => matchesPattern(match, fromByteString(name)));
  const given = Object.entries(choices).filter(([, value]: [string, unknown]) => value !== undefined);
  const policy = completePolicy({ ...rule, ...Object.fromEntries(given) }, topology.sizes, zone);
  const problem = policyProblem(policy, topology.sizes);
  if (problem) return problem.message;

  const placement = new Placement(topology, name, policy, local.isUp);
  const home = placement.zonesNear(zone)[0] ?? zone;
  const intent = placement.intentNear(home, [local.self]);
  const view = firstView(intent, { generation: 0, groups: placement.electorateNear(home, nodesOf(intent)) }, policy);
  return (tombstone) => ({
    birth: { id: 0, name, policy, revision: tombstone?.revision ?? 0, stamp: tombstone?.stamp ?? 0 },
    view,
  });
}
