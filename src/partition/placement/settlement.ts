/** What a leader keeps in place of a reconciler while its partition needs no move. */
import { isChanging } from "../../cluster/membership.js";
import type { Topology } from "../../cluster/topology.js";
import type { Head } from "../../kv/head.js";
import type { PlacementSettings } from "../../kv/placement-settings.js";
import type { Leader } from "../../paxos/leader.js";
import type { View } from "../../paxos/view.js";
import { planToStay, sharedPlan, type Plan, type PlanContext } from "./plan.js";

/** A plan that has been carried out, and what it holds for. It is all that a leader keeps of a settled reconciler. */
export interface Settlement {
  plan: Plan;
  settings: PlacementSettings;
  topology: Topology;
  view: View;
}

/** Whether a reconciler would still have nothing to do. */
export function isStillSettled(
  settlement: Settlement,
  context: Pick<PlanContext, "cluster" | "view">,
  head: Head,
): boolean {
  const { settings, view, topology } = settlement;
  return (
    settings === head.settings && view === context.view && topology === context.cluster.topology && !head.tombstone
  );
}

/** A first leader with no slot yet was placed a moment ago (rule 18). Unless it has mirrors, it needs no reconciler. */
export function firstSettlement(
  context: PlanContext,
  { term, lastSlot }: Leader["replication"],
  { settings }: Head,
): Settlement | undefined {
  const { cluster, view } = context;
  const isFirst = term.ballot[0] === 0 && term.turn === 0 && lastSlot === 0;
  if (!isFirst || settings.policy.mirrors.length > 0 || isChanging(cluster.membership)) return undefined;
  return {
    plan: sharedPlan(planToStay(context, term.intent, settings.policy)),
    settings,
    topology: cluster.topology,
    view,
  };
}
