/** What a change of the members would do to the partitions, as far as the directory knows where they are. */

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

export interface Move {
  /** Empty for the directory. */
  partition: string;
  /** The nodes that give up a replica or their seat in the electorate, and those that get one. */
  from: string[];
  to: string[];
}

export interface Outlook {
  before: Topology;
  after: Topology;
  /** The zone that loses a node and stays open. Its partitions must not be pushed out of it unasked. */
  shrinks?: string;
}

/** Why `policy` cannot do without what the change takes away. `zones` are those that hold its replicas. */
export function objectionOf(policy: Policy, zones: string[], { before, after, shrinks }: Outlook): string | undefined {
  const problemIn = ({ sizes }: Topology): string | undefined => {
    const local = shrinks !== undefined && zones.includes(shrinks) ? zoneProblem(policy, sizes, shrinks) : undefined;
    return local ?? policyProblem(withoutEmptyZones(policy, sizes), sizes)?.message;
  };
  const mirror = policy.mirrors.find((zone) => before.sizes.get(zone) && !after.sizes.get(zone));
  if (mirror !== undefined) return `it has a mirror in ${mirror}`;
  return problemIn(before) === undefined ? problemIn(after) : undefined;
}

export function objectionOfRule(rule: PolicyRule, outlook: Outlook): string | undefined {
  return objectionOf(
    completePolicy(withoutEmptyZones(rule, outlook.before.sizes), outlook.after.sizes, ""),
    [],
    outlook,
  );
}

/** The directory adapts to fewer zones. The removal of one node must not weaken it in passing. */
export function objectionOfDirectory(outlook: Outlook): string | undefined {
  return outlook.shrinks === undefined ? undefined : objectionOf(directoryPolicy(outlook.before.sizes), [], outlook);
}

export function moveOf(
  name: ByteString,
  { office, electorate }: View,
  policy: Policy,
  after: Topology,
): Move | undefined {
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
