import type { ByteString } from "../base/byte-string.js";
import type { NodeId } from "../model/node-id.js";
import { nodesOf } from "../paxos/quorums.js";
import { firstView, type View } from "../paxos/view.js";
import { Placement } from "./placement.js";
import { completePolicy, policyProblem, type PolicyChoices } from "../model/policy.js";
import type { Topology } from "./topology.js";

export interface CreationSite {
  topology: Topology;
  isUp: (node: NodeId) => boolean;
  /** The preferred zone. The partition is created there, or else in the nearest zone that is allowed and up. */
  zone: string;
  /** Nodes to prefer as its replicas. */
  keep: NodeId[];
}

/** The first view of a new partition, or what is wrong with its policy. */
export function firstViewOf(
  name: ByteString,
  choices: PolicyChoices,
  { topology, isUp, zone, keep }: CreationSite,
): View | string {
  const { sizes } = topology;
  const near = topology.zonesByDistance(zone).find((other) => sizes.get(other) !== 0) ?? zone;
  const policy = completePolicy(choices, sizes, near);
  const problem = policyProblem(policy, sizes);
  if (problem) return problem.message;
  const placement = new Placement(topology, name, policy, isUp);
  const home = placement.zonesNear(near)[0] ?? near;
  const intent = placement.intentNear(home, keep);
  return firstView(intent, { generation: 0, groups: placement.electorateNear(home, nodesOf(intent)) }, policy);
}
