/** The steps of one partition's electors, and of the nodes that move them (`spec/paxos.pml`, `spec/leader-zone.pml`). */
import { isDeepStrictEqual as isEqual } from "node:util";
import { nameOf } from "#dist/model/node-id.js";
import { higherOf, isAbove, isSame, noBallot } from "#dist/paxos/ballot.js";
import { ForbiddenStep } from "../violation.js";
import { hasElectorateQuorum } from "./quorums.js";

function firstIntentsOf({ ballot, leader, intent }) {
  if (leader !== null && ballot[0] === 0 && ballot[2] === 0)
    return { promise: ballot, floor: ballot, intents: [{ ballot, intent }] };
  return { promise: noBallot, floor: noBallot, intents: [] };
}

function maybeInstall(state, { electorate, step }, view) {
  if (state && state.electorate.generation >= electorate.generation) return state;
  if (step.type !== "install" && electorate.generation > 0) return state;
  const ledger = step.type === "install" ? step.ledger : firstIntentsOf(view.office);
  return { electorate, ledger, succession: { promise: noBallot, accepted: null }, successor: null };
}

function recordIntent(state, { ballot, intent }) {
  const { promise, floor, intents } = state.ledger;
  if (isAbove(promise, ballot)) return undefined;
  if (intents.some((each) => isSame(each.ballot, ballot))) return state;
  const superseded = intents.filter((each) => isEqual(each.intent, intent)).slice(0, -1);
  const kept = intents.filter((each) => !superseded.includes(each));
  return { ...state, ledger: { promise: ballot, floor, intents: [...kept, { ballot, intent }] } };
}

function collectIntents(state, { ballot }) {
  const { promise, floor, intents } = state.ledger;
  if (!isAbove(ballot, floor)) return state;
  const kept = intents.filter((each) => !isAbove(ballot, each.ballot));
  return { ...state, ledger: { promise: higherOf(promise, ballot), floor: ballot, intents: kept } };
}

function voteOnSuccessor(state, ballot, accepted) {
  return isAbove(state.succession.promise, ballot)
    ? undefined
    : { ...state, succession: { promise: ballot, accepted } };
}

/** By the type of a poll's step: its transition's name, and the state that follows, or undefined if it must be refused. */
const transitions = {
  read: ["read", (state) => state],
  install: ["maybeInstall", (state) => state],
  declare: ["recordIntent", recordIntent],
  raiseFloor: ["collectIntents", collectIntents],
  prepareSuccessor: [
    "prepareSuccessor",
    (state, { ballot }) => voteOnSuccessor(state, ballot, state.succession.accepted),
  ],
  acceptSuccessor: [
    "acceptSuccessor",
    (state, { ballot, successor }) => voteOnSuccessor(state, ballot, { ballot, successor }),
  ],
  freeze: ["freeze", (state, { successor }) => ({ ...state, successor: state.successor ?? successor })],
};

/** Whether a fence of the intents in `list` covers `declared`, or that one has been collected. */
const covers = (list, declared) =>
  isAbove(list.floor, declared.ballot) ||
  list.intents.some(({ ballot, intent }) => !isAbove(declared.ballot, ballot) && isEqual(intent, declared.intent));

/** Whether the grants that `counts` include a quorum of one generation of the electorate. */
export function isQuorumOf(grants, counts = () => true) {
  const counted = grants.filter(counts);
  return counted.some(({ state: { electorate } }) =>
    hasElectorateQuorum(electorate, (elector) =>
      counted.some(({ node, state }) => node === elector && state.electorate.generation === electorate.generation),
    ),
  );
}

export class ElectorSteps {
  /** By type of step, and then by its ballot or else its generation: the grants that have left, as `{ node, step, state }`. */
  #grants = new Map(Object.keys(transitions).map((type) => [type, new Map()]));
  /** By answer that waits for the disk: the step that it grants. */
  #unsent = new WeakMap();
  /** The electors that have granted a freeze, each with its generation. */
  #frozen = new Set();
  /** By generation: the electorate that a freeze has named for it. */
  #successors = new Map();

  grantsOf(type, ballotOrGeneration) {
    return this.#grants.get(type).get(String(ballotOrGeneration)) ?? [];
  }

  /** An elector has answered `poll`. It may always refuse, which is like a lost message. */
  handlePoll({ self, info }, poll, before, answer) {
    const { step, electorate } = poll;
    const [name, next] = transitions[step.type];
    let state = maybeInstall(before, poll, info.view);
    if (answer.granted) {
      const isOpen = !state?.successor || step.type === "freeze" || step.type === "install";
      state = state?.electorate.generation === electorate.generation && isOpen ? next(state, step) : undefined;
      if (!state) throw new ForbiddenStep(`${name}: ${nameOf(self)} grants a step that it must refuse`);
      this.#unsent.set(answer, step);
    }
    if (isEqual(answer.state, state)) return;
    throw new ForbiddenStep(
      `${name}: ${nameOf(self)} has the state ${JSON.stringify(answer.state)}, not ${JSON.stringify(state)}`,
    );
  }

  /** An answer leaves, so it binds its elector across restarts. */
  answerSent(node, answer) {
    const step = this.#unsent.get(answer);
    if (!step) return;
    const { state } = answer;
    const { generation } = state.electorate;
    const elector = `${node} of generation ${generation}`;
    if (step.type === "freeze") this.#frozen.add(elector);
    else if (step.type !== "install" && this.#frozen.has(elector))
      throw new ForbiddenStep(`${elector} takes ${step.type} after its freeze`);
    if (step.type === "read" || step.type === "install") return;
    const key = String(step.ballot ?? generation);
    this.#grants.get(step.type).set(key, [...this.grantsOf(step.type, key), { node, step, state }]);
  }

  pollSent(node, { electorate, step }) {
    const forbid = (name, what) => {
      throw new ForbiddenStep(`${name}: ${nameOf(node)} ${what}, in generation ${electorate.generation}`);
    };
    if (step.type === "acceptSuccessor" && !isQuorumOf(this.grantsOf("prepareSuccessor", step.ballot)))
      forbid("proposeSuccessor", "proposes a successor without a quorum of promises");
    if (step.type === "freeze") {
      const isVote = (grant) => isEqual(grant.step.successor, step.successor);
      if (![...this.#grants.get("acceptSuccessor").values()].some((grants) => isQuorumOf(grants, isVote)))
        forbid("startFreeze", "freezes for a successor that is not chosen");
      if (!isEqual(this.#successors.get(step.successor.generation) ?? step.successor, step.successor))
        forbid("startFreeze", "freezes for a second successor");
      this.#successors.set(step.successor.generation, step.successor);
    }
    if (step.type !== "install") return;
    const isIncluded = ({ state }) => state.ledger.intents.every((declared) => covers(step.ledger, declared));
    if (!isQuorumOf(this.grantsOf("freeze", electorate.generation - 1), isIncluded))
      forbid("startInstall", "installs without the intents of a frozen quorum");
  }
}
