/**
 * Rule 18, which goes beyond the paper: a new partition's first leader needs no election.
 *
 * The directory's entry that creates the partition names its first intent, and one start of one node of that intent as the
 * leader. That start owns round 0. Every election uses a higher round, so there is no earlier ballot to fence and no value to
 * adopt. The entry takes the place of the declaration: electors begin with that intent, and with its ballot as the GC ballot.
 *
 * The host calls `PaxosNode.leadFirst` once, when it learns that its own entry was the one to be written. Reading the entry
 * never confers the ballot, since the reader could not tell whether it has used the ballot before. If the owner dies, or never
 * hears the result, it is a leader that is gone like any other, and an election follows.
 */
import type { NodeId } from "../model/node-id.js";
import { ballotOf, isSame } from "./ballot.js";
import { noIntents } from "./declared-intents.js";
import type { DeclaredIntents, Term } from "./messages.js";
import { includes } from "./quorums.js";
import type { LeaderInfo, View } from "./view.js";

const firstRound = 0;

/** A new partition's view with that start of `node` as its leader. A node outside the intent is not named. */
export function withFirstLeader(view: View, node: NodeId, boot: number): View {
  const { intent } = view.office;
  if (!includes(intent, node)) return view;
  return { ...view, office: { ballot: ballotOf(firstRound, node, boot), turn: 0, leader: node, boot, intent } };
}

/** The first term, if the view names that start of `node` as its leader and knows of no later term. */
export function firstTermOf({ ballot, turn, intent }: LeaderInfo, node: NodeId, boot: number): Term | undefined {
  if (turn > 0 || !isSame(ballot, ballotOf(firstRound, node, boot))) return undefined;
  return { ballot, turn, intent, hopMax: 0, earlier: [], floorRaised: true, chosen: 0 };
}

/**
 * The list with which an elector of generation 0 begins.
 *
 * Once the view names a later ballot, it no longer shows the first intent, and the list may be empty. A view names a ballot only
 * after a quorum has recorded it. The first quorum to record any ballot therefore began with the first intent, and every later
 * quorum includes one of its electors.
 */
export function firstIntentsOf({ ballot, leader, intent }: LeaderInfo): DeclaredIntents {
  const [round, , hop] = ballot;
  if (leader === null || round !== firstRound || hop > 0) return noIntents;
  return { promise: ballot, floor: ballot, intents: [{ ballot, intent }] };
}
