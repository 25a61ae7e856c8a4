/**
 * The five steps of a batched move (rule 29), as the Paxos messages that each stands for. Together they are an election on the
 * new replicas (rules 1 and 2), the collection of the old intent (rules 5 and 6), the electorate's move (rule 9) and a handoff (rule 7).
 *
 * An answer has no content. It says only that the node has found what the mover expects, which `isExpected` defines.
 */
import type { NodeId } from "../../model/node-id.js";
import { isSame, type Ballot } from "../../paxos/ballot.js";
import type { DeclaredIntents, ElectorStep, Message, MessageOf } from "../../paxos/messages.js";
import { includes, isSameIntent, type Electorate } from "../../paxos/quorums.js";
import type { View } from "../../paxos/view.js";
import type { MoveEntry, MoveStep, Route } from "../../wire/move-steps.js";

/** One step of one partition's move. `mover` and `boot` are the start of the node that owns the ballot. */
export interface Instruction {
  step: MoveStep;
  mover: NodeId;
  boot: number;
  ballot: Ballot;
  route: Route;
  entry: MoveEntry;
}

export type MoveMessage = MessageOf<"poll" | "prepare" | "accept" | "drop">;

/** The messages that the step has for `node`, in their order. */
export function messagesFor(node: NodeId, { step, ballot, route, entry }: Instruction): MoveMessage[] {
  const { from, to, electorate, successor } = route;
  const { chosen, value, drop } = entry;
  const polls = (asked: Electorate, ...steps: ElectorStep[]): MoveMessage[] =>
    includes(asked, node) ? steps.map((each) => ({ type: "poll", serial: 0, electorate: asked, step: each })) : [];
  const accept = (values: Uint8Array[]): MoveMessage[] =>
    includes(to, node)
      ? [{ type: "accept", ballot, turn: 0, first: chosen + 1, values, chosen, beat: 0, sentAtMs: 0, leaseMs: 0 }]
      : [];
  switch (step) {
    case "prepare":
      return [
        ...(includes(from, node) ? [{ type: "prepare", ballot } as const] : []),
        ...polls(electorate, { type: "declare", ballot, intent: to }, { type: "prepareSuccessor", ballot }),
      ];
    case "accept":
      return [
        ...accept(value ? [value] : []),
        ...(successor ? polls(electorate, { type: "acceptSuccessor", ballot, successor }) : []),
      ];
    case "collect": {
      // An electorate that stays is closed (rule 16).
      const last: ElectorStep = successor
        ? { type: "freeze", successor }
        : { type: "acceptSuccessor", ballot, successor };
      return [...accept([]), ...polls(electorate, { type: "raiseFloor", ballot }, last)];
    }
    case "install": {
      const ledger = { promise: ballot, floor: ballot, intents: [{ ballot, intent: to }] };
      return successor ? polls(successor, { type: "install", ledger }) : [];
    }
    case "announce":
      return drop === undefined ? [] : [{ type: "drop", floor: ballot, version: drop }];
  }
}

/** What the step adds to a node's view. The last one hands the term over, perhaps to the mover itself. */
export function newsOf({ step, mover, boot, ballot, route, entry: { leader } }: Instruction): Partial<View> {
  const { to: intent, electorate, successor } = route;
  if (step === "prepare") return {};
  if (!leader) return { office: { ballot, turn: 0, leader: mover, boot, intent } };
  return {
    office: { ballot, turn: 1, leader: leader[0], boot: leader[1], intent },
    electorate: successor ?? electorate,
  };
}

/** Whether the answer is the one on which the mover goes on without seeing it. */
export function isExpected(answer: Message, instruction: Instruction): boolean {
  const { chosen, value } = instruction.entry;
  switch (answer.type) {
    case "promise":
      return answer.applied === chosen && answer.accepted.length === 0;
    case "accepted":
      return answer.applied >= chosen && answer.matched >= chosen + (value ? 1 : 0);
    case "polled":
      return isExpectedOfElector(answer, instruction);
    default:
      return answer.type === "dropped";
  }
}

function isExpectedOfElector({ granted, state }: MessageOf<"polled">, { step, ballot, route }: Instruction): boolean {
  if (!granted || !state) return false;
  if (step === "accept") return true;
  if (step !== "prepare") return hasOnly(state.ledger, ballot);
  // The mover asks only the replicas of `from` for promises, and is the first to propose a successor.
  const isFenced = ({ ballot: declared, intent }: DeclaredIntents["intents"][number]): boolean =>
    isSame(declared, ballot) || isSameIntent(intent, route.from);
  return state.ledger.intents.every(isFenced) && !state.succession.accepted?.successor;
}

/** Whether the list is the one that the mover installs. */
function hasOnly({ promise, floor, intents }: DeclaredIntents, ballot: Ballot): boolean {
  return isSame(promise, ballot) && isSame(floor, ballot) && intents.length === 1;
}
