/** Predicts what a change of the members would do to each partition, from its location in the directory. */

import { directoryPolicy } from "../cluster/genesis.js";
import { Placement } from "../cluster/placement.js";
import {
  completePolicy,
  policyProblem,
  withoutEmptyZones,
  zoneProblem,
  type Policy,
  type PolicyRule,
} from "../model/policy.js";
import type { Topology } from "../cluster/topology.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import { nameOf } from "../model/node-id.js";
import { nodesOf } from "../paxos/quorums.js";
import type { View } from "../paxos/view.js";

export interface PlannedMove {
  /** Empty for a directory. */
  partition: string;
  /** `from` are the nodes that stop being a replica or an elector, and `to` are those that become one. */
  from: string[];
  to: string[];
}

export interface TopologyChange {
  before: Topology;
  after: Topology;
  /** The zone that loses a node but stays in use. The change must not force its partitions out of it. */
  shrinkingZone?: string;
}

/** Says why `policy` could no longer be met after the change, if so. `zones` are those that hold the replicas. */
export function policyObjection(
  policy: Policy,
  zones: string[],
  { before, after, shrinkingZone }: TopologyChange,
): string | undefined {
  const problemIn = ({ sizes }: Topology): string | undefined => {
    const local =
      shrinkingZone !== undefined && zones.includes(shrinkingZone)
        ? zoneProblem(policy, sizes, shrinkingZone)
        : undefined;
    return local ?? policyProblem(withoutEmptyZones(policy, sizes), sizes)?.message;
  };
  const mirror = policy.mirrors.find((zone) => before.sizes.get(zone) && !after.sizes.get(zone));
  if (mirror !== undefined) return `it has a mirror in ${mirror}`;
  return problemIn(before) === undefined ? problemIn(after) : undefined;
}

/** Says why new partitions could no longer be created under `rule` after the change, if so. */
export function ruleObjection(rule: PolicyRule, topologyChange: TopologyChange): string | undefined {
  return policyObjection(
    completePolicy(withoutEmptyZones(rule, topologyChange.before.sizes), topologyChange.after.sizes, ""),
    [],
    topologyChange,
  );
}

/**
 * Says why removing a node would weaken the directory, if so. Removing a zone is allowed: the directory adapts to that.
 */
export function directoryObjection(topologyChange: TopologyChange): string | undefined {
  return topologyChange.shrinkingZone === undefined
    ? undefined
    : policyObjection(directoryPolicy(topologyChange.before.sizes), [], topologyChange);
}

/** Returns the nodes that a partition would leave and join in the topology `after`, or undefined if there are none. */
export function plannedMoveOf(
  name: ByteString,
  { office, electorate }: View,
  policy: Policy,
  after: Topology,
): PlannedMove | undefined {
  const placement = new Placement(after, name, policy, () => true);
  if (!placement.isPossible) return undefined;
  const zone = after.zoneOf(office.leader ?? nodesOf(office.intent)[0] ?? "");
  const intent = placement.repairedIntent(office.intent, zone);
  const old = new Set([...nodesOf(office.intent), ...nodesOf(electorate)]);
  const next = new Set([...nodesOf(intent), ...placement.repairedElectorate(electorate, intent, zone).flat()]);
  const from = [...old].filter((node) => !next.has(node)).map(nameOf);
  const to = [...next].filter((node) => !old.has(node)).map(nameOf);
  return from.length + to.length > 0 ? { partition: fromByteString(name), from, to } : undefined;
}
