/** Which of its partitions a node moves in a change of the members, and in what order. */
import type { NodeId } from "../../model/node-id.js";
import { obstacleTo, planFor } from "../../partition/placement/plan.js";
import { nodesOf } from "../../paxos/quorums.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { KnownCluster } from "../known-cluster.js";

/**
 * Whether the partition is this node's to move. That falls to its leader, or if that is down to one of its replicas. Views
 * differ, so two nodes may take a partition, which is harmless, or none, which the rebalancer notices.
 */
export function isOwn({ self, isUp }: KnownCluster, { birth, view: { office } }: PartitionInfo): boolean {
  if (office.leader !== null && isUp(office.leader)) return office.leader === self;
  const up = nodesOf(office.intent).filter((node) => isUp(node));
  return up[birth.id % up.length] === self;
}

/** The nodes that are down and keep the partition from moving, in words. It spares loading a partition in vain. */
export function obstacleOf(cluster: KnownCluster, { birth, view }: PartitionInfo): string | undefined {
  const { self, topology, isUp } = cluster;
  if (topology.nodes.every((node) => isUp(node))) return undefined;
  const { intent } = view.office;
  const isBarred = (node: NodeId): boolean => topology.isBarred(node);
  const plan = planFor({ self, cluster, descriptor: birth, view, isBarred }, intent, view.rules.policy, null);
  return obstacleTo(plan, isUp) ?? obstacleTo({ ...plan, intent, electorate: view.electorate.groups }, isUp);
}
