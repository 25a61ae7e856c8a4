/**
 * Section 4.3.1, Delegate quorums, beside the other ways to pick the nodes of an election.
 *
 * The paper: with expanding quorums, election quorums need only intersect each other (Definition 2). A Delegate quorum is
 * a majority of the nodes in a majority of all zones. A Leader Zone quorum (section 4.3.2) is a majority in one chosen
 * zone, or in a majority of several if zones may fail. The paper compares both with Flexible Paxos (section 4.2), whose
 * election must meet every possible replication quorum, and with Multi-Paxos, which uses majorities throughout.
 *
 * Here all four modes run the same election (`leader-election.ts`) with the same quorum rules (`quorums.ts`). They differ
 * only in the groups that this file picks for the electorate, which candidates ask first, and for the intent, which the
 * leader commits on. The policy's `nodeFailures` is f_d, and its `zoneFailures` is f_z.
 *
 *     mode          electorate                  intent
 *     leader-zone   2·f_z+1 zones, movable      2·f_z+1 zones near the leader
 *     delegate      every zone                  2·f_z+1 zones near the leader
 *     flexible      2·f_z+1 zones, movable      every zone, so that an election must ask them all
 *     majority      every node, as one group    every node, as one group with majority quorums
 *
 * `isElectorateQuorum` counts a Delegate quorum, and `Election` runs the second round of Figure 5.
 *
 * Departures:
 * - An intent has 2·f_z+1 zones of 2·f_d+1 nodes, more than the one write quorum that the paper declares. After f_z
 *   zones and f_d nodes in each other zone have failed, enough are left both to commit and to elect a new leader.
 * - A zone takes part with 2·f_d+1 of its nodes and not with all, so that a large zone costs no more than a small one.
 * - `flexible` and `majority` declare their intent at an electorate too, which they would not need. The election then
 *   expands to that intent, so they send the paper's messages and a few more, and there is one election to get right.
 */
import type { NodeId } from "../model/node-id.js";
import type { Policy } from "../model/policy.js";
import { majorityOf, type Intent } from "./quorums.js";

/** The cluster as one partition may use it. Lists are in the cluster's order, so that equal sets are equal lists. */
export interface ZoneLayout {
  readonly allZones: string[];
  /** The zones in which the policy lets the partition's data lie. */
  readonly allowedZones: string[];
  /** The allowed zones that have enough nodes for a group. */
  readonly eligibleZones: string[];
  nodesIn(zone: string): NodeId[];
  /** One group of up to 2·f_d+1 nodes for each of `zones` that has any. */
  groupsIn(zones: string[]): NodeId[][];
}

type ModePolicy = Pick<Policy, "election" | "nodeFailures" | "zoneFailures">;

/** Picks the replicas. Where the mode leaves a choice of zones, it takes the first eligible ones of `preferredZones`. */
export function pickIntent(policy: ModePolicy, layout: ZoneLayout, preferredZones: string[]): Intent {
  const { election, nodeFailures, zoneFailures } = policy;
  if (election === "majority") {
    const nodes = layout.allowedZones.flatMap((zone) => layout.nodesIn(zone));
    return { groups: [nodes], groupsNeeded: 1, nodesNeeded: majorityOf(nodes.length) };
  }
  const zones = election === "flexible" ? layout.eligibleZones : firstEligible(policy, layout, preferredZones);
  // Section 4.2: the smallest replication quorum is f_d+1 nodes in each of f_z+1 zones.
  return { groups: layout.groupsIn(zones), groupsNeeded: zoneFailures + 1, nodesNeeded: nodeFailures + 1 };
}

/** Picks the groups of the electorate. Electors hold no data, so an electorate of every zone ignores `allowedZones`. */
export function pickElectorate(policy: ModePolicy, layout: ZoneLayout, preferredZones: string[]): NodeId[][] {
  switch (policy.election) {
    case "majority":
      return [layout.allZones.flatMap((zone) => layout.nodesIn(zone))];
    case "delegate":
      return layout.groupsIn(layout.allZones);
    case "leader-zone":
    case "flexible":
      return layout.groupsIn(firstEligible(policy, layout, preferredZones));
  }
}

/** The first 2·f_z+1 eligible zones, of which a majority survives the loss of f_z. */
function firstEligible({ zoneFailures }: ModePolicy, { eligibleZones }: ZoneLayout, zones: string[]): string[] {
  return [...new Set(zones)].filter((zone) => eligibleZones.includes(zone)).slice(0, 2 * zoneFailures + 1);
}
