/** Computes where a partition should be, from its policy, its placement goal and the current members. */
import { InternTable } from "../../base/intern-table.js";
import { Placement } from "../../cluster/placement.js";
import { confinementOf } from "../../cluster/zone-directories.js";
import { allowsZone, policyProblem, withoutEmptyZones, zoneProblem, type Policy } from "../../model/policy.js";
import type { PlacementGoal } from "../../kv/placement-settings.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { includes, isElectorateQuorum, isWriteQuorum, nodesOf, type Intent } from "../../paxos/quorums.js";
import type { PartitionContext } from "../partition-context.js";

export type PlanContext = Pick<PartitionContext, "self" | "cluster" | "descriptor" | "view" | "isBarred">;

/** Where a partition should be. */
export interface Plan {
  leader: NodeId;
  intent: Intent;
  electorate: NodeId[][];
  mirrors: NodeId[];
  /** Nodes that must be up and have the data before the replicas change. */
  awaited: NodeId[];
  /** Why the goal can no longer be met, since the members have changed. The plan is then to stay. */
  problem?: string;
}

const plans = new InternTable<Plan>(4096);

/** An equal plan that other partitions use too. It must not be changed. */
export function sharedPlan(plan: Plan): Plan {
  return plans.intern(plan);
}

export function placementOf({ cluster, descriptor }: PlanContext, policy: Policy): Placement {
  return new Placement(cluster.topology, descriptor.name, policy, cluster.isUp);
}

export function planToStay(context: PlanContext, intent: Intent, policy: Policy): Plan {
  const mirrors = placementOf(context, policy).mirrors(intent);
  return { leader: context.self, intent, electorate: context.view.electorate.groups, mirrors, awaited: [] };
}

/**
 * The plan that meets the policy and the goal on the current members, with the least change from this leader's
 * `intent`.
 */
export function planFor(context: PlanContext, intent: Intent, policy: Policy, goal: PlacementGoal | null): Plan {
  const plan = planAnywhere(context, intent, policy, goal);
  const problem = confinementProblem(context, [plan.leader, ...nodesOf(plan.intent), ...plan.electorate.flat()]);
  return problem === undefined ? plan : { ...planToStay(context, intent, policy), problem };
}

/** Why the partition may not use these nodes yet, if it must stay in the zone that has generated its name (rule 19). */
export function confinementProblem({ cluster, descriptor }: PlanContext, nodes: NodeId[]): string | undefined {
  const { membership, topology } = cluster;
  const zone = confinementOf(descriptor.id, membership, topology);
  if (zone === undefined || nodes.every((node) => topology.zoneOf(node) === zone)) return undefined;
  return `zone "${zone}" has yet to tell the others that it generates names`;
}

function planAnywhere(context: PlanContext, intent: Intent, policy: Policy, goal: PlacementGoal | null): Plan {
  const { sizes } = context.cluster.topology;
  let problem: string | undefined;
  if (goal?.kind === "handoff" && context.isBarred(goal.node)) problem = `${nameOf(goal.node)} is leaving the cluster`;
  else if (goal && "zone" in goal) problem = zoneProblem(policy, sizes, goal.zone);
  if (problem !== undefined) return { ...planToStay(context, intent, policy), problem };
  if (placementOf(context, policy).isPossible)
    return goal ? planForGoal(context, intent, policy, goal) : planForMembers(context, intent, policy);
  const stay = planToStay(context, intent, policy);
  if (goal?.kind === "handoff") return { ...stay, leader: goal.node };
  return goal && "zone" in goal
    ? { ...stay, problem: policyProblem(withoutEmptyZones(policy, sizes), sizes)?.message }
    : stay;
}

/** Takes the partition off the nodes that leave or are absent, and gives those that join their share. */
function planForMembers(context: PlanContext, intent: Intent, policy: Policy): Plan {
  const { self, cluster, view, descriptor } = context;
  const { topology } = cluster;
  const placement = placementOf(context, policy);
  const next = placement.repairedIntent(intent, cluster.zone);
  const zones = topology.zonesOf(nodesOf(next));
  const home = topology.zonesByDistance(cluster.zone).find((zone) => zones.includes(zone)) ?? cluster.zone;
  const replicas = topology.ranking(home, descriptor.name).filter((node) => includes(next, node));
  const [first = self] = replicas;
  // A leader that was handed the partition without a replica of its own keeps it.
  const mayStay =
    includes(next, self) || (!includes(intent, self) && !context.isBarred(self) && allowsZone(policy, cluster.zone));
  const joinerLeads = topology.stateOf(first) === "joining" && includes(next, self);
  const leader = joinerLeads ? first : mayStay ? self : (replicas.find((node) => cluster.isUp(node)) ?? first);
  const electorate = placement.repairedElectorate(view.electorate, next, home);
  const awaited = nodesOf(next).filter((node) => !includes(intent, node));
  return { leader, intent: next, electorate, mirrors: placement.mirrors(next), awaited };
}

function planForGoal(context: PlanContext, intent: Intent, policy: Policy, goal: PlacementGoal): Plan {
  const { self, cluster, view, descriptor } = context;
  const placement = placementOf(context, policy);
  const fit = placement.zonesNear(cluster.zone);
  const home = goal.kind === "move" ? goal.zone : fit.includes(cluster.zone) ? cluster.zone : (fit[0] ?? cluster.zone);

  const keepsIntent = goal.kind !== "move" && placement.fitsIntent(intent);
  const next = keepsIntent
    ? intent
    : placement.intentNear(home, [self, ...nodesOf(intent).filter((node) => cluster.isUp(node))]);

  let leader = self;
  if (goal.kind === "handoff") leader = goal.node;
  else if (
    !(keepsIntent && allowsZone(policy, cluster.zone) && !context.isBarred(self)) &&
    !(home === cluster.zone && includes(next, self))
  ) {
    const zone = keepsIntent ? cluster.topology.zoneOf(nodesOf(next)[0] ?? self) : home;
    const replicas = cluster.topology.ranking(zone, descriptor.name).filter((node) => includes(next, node));
    leader = replicas.find((node) => cluster.isUp(node)) ?? replicas[0] ?? self;
  }

  const leaderZone = goal.kind === "move" || goal.kind === "leaderZone" ? goal.zone : undefined;
  const electorate =
    leaderZone === undefined && placement.fitsElectorate(view.electorate)
      ? view.electorate.groups
      : placement.electorateNear(leaderZone ?? home, [
          ...nodesOf(view.electorate).filter((node) => cluster.isUp(node)),
          ...nodesOf(next),
        ]);
  return { leader, intent: next, electorate, mirrors: placement.mirrors(next), awaited: [] };
}

/** Why the plan cannot be carried out now, or undefined if it can. */
export function obstacleTo(
  { leader, intent, electorate, awaited, problem }: Plan,
  isUp: (node: NodeId) => boolean,
): string | undefined {
  const down = (nodes: NodeId[]): string => {
    const names = nodes.filter((node) => !isUp(node)).map(nameOf);
    return `${names.join(", ")} ${names.length === 1 ? "is" : "are"} down`;
  };
  if (problem !== undefined) return problem;
  if (!awaited.every((node) => isUp(node))) return down(awaited);
  if (!isWriteQuorum(intent, isUp)) return down(nodesOf(intent));
  if (!isUp(leader)) return down([leader]);
  return isElectorateQuorum({ generation: 0, groups: electorate }, isUp) ? undefined : down(electorate.flat());
}
