/** Self-repair: decides which node of this zone to mark as absent, or to take back. */

import { directoryPolicy } from "../../cluster/genesis.js";
import { allRules } from "../../cluster/policy-rules.js";
import type { ClusterConfig } from "../../model/cluster-config.js";
import type { NodeId } from "../../model/node-id.js";
import type { KnownCluster } from "../known-cluster.js";
import type { FailureDetector } from "../failure-detector.js";

/** An absent node is taken back once it has been up for this share of `repairAfterMs`, or for `returnMsMax`. */
const returnShare = 0.1;
const returnMsMax = 30_000;

interface Observations {
  cluster: Pick<KnownCluster, "self" | "zone" | "membership" | "topology">;
  detector: Pick<FailureDetector, "isUp" | "unchangedForMs" | "isDownForAll">;
  config: Pick<ClusterConfig, "repairAfterMs" | "partitions">;
  /** How long this node has been running. */
  uptimeMs: number;
}

/** The fewest nodes of a zone on which a partition that tolerates the loss of one of them can be rebuilt. */
function replicasMin({ cluster: { membership, topology }, config }: Observations): number {
  const policies = [directoryPolicy(topology.sizes), ...allRules(membership, config.partitions)];
  return policies.some(({ nodeFailures, zoneFailures = 0 }) => nodeFailures === 0 && zoneFailures > 0) ? 1 : 3;
}

/**
 * Returns the next change of a member's state, if one is due. Only a node's own zone judges it, so a zone that is cut off
 * from the others is never marked absent. At least half of the zone must be up, and no node that is up may be in touch with
 * the absent one, so one broken link moves nothing.
 */
export function nextAbsenceChange(
  observations: Observations,
): { node: NodeId; state: "absent" | "joining" } | undefined {
  const { cluster, detector, config, uptimeMs } = observations;
  const { self, zone, topology } = cluster;
  const nodes = topology.nodesIn(zone);
  const up = nodes.filter((node) => detector.isUp(node));
  const isAbsent = (node: NodeId): boolean => topology.stateOf(node) === "absent";
  const unchangedForMs = (node: NodeId): number => (node === self ? uptimeMs : detector.unchangedForMs(node));
  const returnMs = Math.min(returnMsMax, returnShare * config.repairAfterMs);
  const returned = up.find((node) => isAbsent(node) && unchangedForMs(node) >= returnMs);
  if (returned !== undefined) return { node: returned, state: "joining" };
  const lost = nodes.find(
    (node) => !isAbsent(node) && unchangedForMs(node) >= config.repairAfterMs && detector.isDownForAll(node),
  );
  if (lost === undefined || 2 * up.length < nodes.length || up.length < replicasMin(observations)) return undefined;
  return { node: lost, state: "absent" };
}
