/** Self-repair: which node of this zone to do without, or to take back. */

import { directoryPolicy } from "../../cluster/genesis.js";
import { allRules } from "../../cluster/policy-rules.js";
import type { NodeId } from "../../model/node-id.js";
import type { Local } from "../local.js";

/** A node that is back must stay up for this share of the time that it takes to be missed. */
const returnShare = 0.1;

/** The fewest nodes that a zone gives a partition which can do without one of them. */
function replicasMin({ roster, topology, has }: Local): number {
  const policies = [directoryPolicy(topology.sizes), ...allRules(roster, has.config.partitions)];
  return policies.some(({ nodeFailures, zoneFailures = 0 }) => nodeFailures === 0 && zoneFailures > 0) ? 1 : 3;
}

/**
 * Only a node's own zone judges it, so a zone that is cut off from the others is never missed. At least half of the zone
 * must be up, and no node that is up may be in touch with it, so one broken link moves nothing.
 */
export function judgeAbsences(local: Local): { node: NodeId; mark: "absent" | "joining" } | undefined {
  const { self, zone, topology, detector, isUp, has } = local;
  const { repairAfterMs } = has.config;
  const nodes = topology.nodesIn(zone);
  const isAbsent = (node: NodeId): boolean => topology.stateOf(node) === "absent";
  const up = nodes.filter((node) => isUp(node));
  const steadyMs = (node: NodeId): number =>
    node === self ? has.clock.monotonicMs() - has.bootedAtMs : detector.steadyMs(node);
  const back = up.find((node) => isAbsent(node) && steadyMs(node) >= Math.min(30_000, returnShare * repairAfterMs));
  if (back !== undefined) return { node: back, mark: "joining" };
  const missed = nodes.find(
    (node) => !isUp(node) && !isAbsent(node) && steadyMs(node) >= repairAfterMs && detector.isOut(node),
  );
  if (missed === undefined || 2 * up.length < nodes.length || up.length < replicasMin(local)) return undefined;
  return { node: missed, mark: "absent" };
}
