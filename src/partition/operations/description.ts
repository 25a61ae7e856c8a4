/** Builds the description of a partition that `partition show` prints. */
import type { PartitionDescription } from "../../wire/reports.js";
import type { Head } from "../../kv/head.js";
import { formatBallot, withHop } from "../../paxos/ballot.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { DeclaredIntents } from "../../paxos/messages.js";
import { includes, nodesOf } from "../../paxos/quorums.js";
import type { Leader } from "../../paxos/leader.js";
import type { PartitionContext } from "../partition-context.js";
import type { Plan } from "../placement/plan.js";
import { messageKeysIn } from "../../kv/queues/totals.js";

type Context = Pick<PartitionContext, "self" | "cluster" | "descriptor" | "view">;

function stepOf({ replication, handoff, isMovingElectorate }: Leader, isAtDestination: boolean): string {
  if (handoff) return handoff.step;
  if (!isAtDestination) return "starting";
  if (!replication.term.floorRaised) return "collecting intents";
  return isMovingElectorate ? "moving the Leader Zone" : "dropping the old copies";
}

/**
 * The intents to show if the electorate has not answered: the leader's own, and earlier ones that are not collected
 * yet.
 */
function intentsKnownTo({ replication: { term }, handoff }: Leader): PartitionDescription["intents"] {
  const intents = [{ ballot: formatBallot(term.ballot), nodes: nodesOf(term.intent) }];
  if (term.earlier.length > 0) intents.unshift({ ballot: "earlier", nodes: term.earlier });
  if (handoff && term.hopMax > term.ballot[2]) {
    intents.push({ ballot: formatBallot(withHop(term.ballot, term.hopMax)), nodes: nodesOf(handoff.intent) });
  }
  return intents;
}

/** `declared` holds the intents of an electorate quorum, if one answered in time. */
export function describe(
  context: Context,
  leader: Leader,
  head: Head,
  plan: Plan | undefined,
  declared: DeclaredIntents | undefined,
): PartitionDescription {
  const { self, cluster, descriptor, view } = context;
  const { replication } = leader;
  const { term, copies } = replication;
  const { goal, lastMove, extras, policy } = head.settings;
  const roleOf = (node: NodeId): PartitionDescription["copies"][number]["role"] => {
    if (node === self) return "leader";
    if (includes(term.intent, node)) return "replica";
    return plan?.mirrors.includes(node) ? "mirror" : replication.progressOf(node) ? "joining" : "leaving";
  };
  const slotAt = (node: NodeId): number | null => {
    const progress = replication.progressOf(node);
    return node === self
      ? head.slot
      : progress && (progress.knowsView || progress.applied > 0)
        ? progress.applied
        : null;
  };
  const intents =
    declared?.intents.map(({ ballot, intent }) => ({ ballot: formatBallot(ballot), nodes: nodesOf(intent) })) ??
    intentsKnownTo(leader);
  return {
    name: descriptor.name,
    id: descriptor.id,
    leader: cluster.name,
    zone: cluster.zone,
    leaderZones: cluster.topology.zonesOf(nodesOf(view.electorate)),
    electors: nodesOf(view.electorate).map(nameOf),
    revision: head.revision,
    slot: head.slot,
    keys: head.keys - (head.collections?.rows ?? 0) - messageKeysIn(head),
    bytes: head.bytes,
    intents: intents.map(({ ballot, nodes }) => ({ ballot, nodes: nodes.map(nameOf) })),
    copies: [...new Set([self, ...copies.map(({ node }) => node), ...extras])].map((node) => ({
      node: nameOf(node),
      role: roleOf(node),
      slot: slotAt(node),
    })),
    policy,
    move: goal?.kind === "move" ? { to: goal.zone, step: stepOf(leader, goal.zone === cluster.zone) } : null,
    lastMove: lastMove && {
      from: lastMove.from,
      to: lastMove.to,
      reason: lastMove.reason,
      at: new Date(lastMove.atMs).toISOString(),
    },
  };
}
