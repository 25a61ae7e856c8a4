import { Placement } from "../../cluster/placement.js";
import type { Policy } from "../../cluster/policy.js";
import type { Goal } from "../../kv/settings.js";
import { nameOf, type NodeId } from "../../protocol/ballot.js";
import { includes, isElectorateQuorum, isWriteQuorum, nodesOf, type Intent } from "../../protocol/quorums.js";
import type { PartitionContext } from "./context.js";

/** Where a partition is to be. */
export interface Plan {
  leader: NodeId;
  intent: Intent;
  electorate: NodeId[][];
  mirrors: NodeId[];
}

export function placementOf({ local, birth }: PartitionContext, policy: Policy): Placement {
  return new Placement(local.topology, birth.name, policy, local.isUp);
}

/** What meets the policy and the goal with the least change from `intent`, which this node leads. */
export function planFor(context: PartitionContext, intent: Intent, policy: Policy, goal: Goal | null): Plan {
  const { self, local, view, birth } = context;
  const placement = placementOf(context, policy);
  const fit = placement.zonesNear(local.zone);
  const home = goal?.kind === "move" ? goal.zone : fit.includes(local.zone) ? local.zone : (fit[0] ?? local.zone);

  const keepsIntent = goal?.kind !== "move" && placement.fitsIntent(intent);
  const next = keepsIntent
    ? intent
    : placement.intentNear(home, [self, ...nodesOf(intent).filter((node) => local.isUp(node))]);

  let leader = self;
  if (goal?.kind === "handoff") leader = goal.node;
  else if (
    !(keepsIntent && (policy.zones?.includes(local.zone) ?? true)) &&
    !(home === local.zone && includes(next, self))
  ) {
    const zone = keepsIntent ? local.topology.zoneOf(nodesOf(next)[0] ?? self) : home;
    const replicas = local.topology.rotation(zone, birth.name).filter((node) => includes(next, node));
    leader = replicas.find((node) => local.isUp(node)) ?? replicas[0] ?? self;
  }

  const seat = goal?.kind === "move" || goal?.kind === "leaderZone" ? goal.zone : undefined;
  const electorate =
    seat === undefined && placement.fitsElectorate(view.electorate)
      ? view.electorate.groups
      : placement.electorateNear(seat ?? home, [
          ...nodesOf(view.electorate).filter((node) => local.isUp(node)),
          ...nodesOf(next),
        ]);
  return { leader, intent: next, electorate, mirrors: placement.mirrors(next) };
}

/** Why the plan cannot be carried out now, or undefined if it can. */
export function obstacleTo({ leader, intent, electorate }: Plan, isUp: (node: NodeId) => boolean): string | undefined {
  const down = (nodes: NodeId[]): string => {
    const names = nodes.filter((node) => !isUp(node)).map(nameOf);
    return `${names.join(", ")} ${names.length === 1 ? "is" : "are"} down`;
  };
  if (!isWriteQuorum(intent, isUp)) return down(nodesOf(intent));
  if (!isUp(leader)) return down([leader]);
  return isElectorateQuorum({ generation: 0, groups: electorate }, isUp) ? undefined : down(electorate.flat());
}
