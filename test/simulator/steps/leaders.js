/** The steps of one partition's candidates and leaders (`spec/paxos.pml`, `spec/handoff.pml`). */
import { isDeepStrictEqual as isEqual } from "node:util";
import { nameOf } from "#dist/model/node-id.js";
import { formatBallot, higherOf, isAbove, noBallot } from "#dist/paxos/ballot.js";
import { ForbiddenStep } from "../violation.js";
import { isQuorumOf } from "./electors.js";
import { hasFenceQuorum, hasWriteQuorum } from "./quorums.js";

/** The turns of an election's ballot are counted across its hops. */
const keyOf = ([round, author], turn) => `${round} ${author} ${turn}`;

/** The nodes whose promises allow a winner to propose `values` from slot `first` on (rule 2). */
function nodesThatAllow(promises, first, values) {
  const adoptedUnder = new Map();
  for (const { accepted, omitted } of promises) {
    for (const { slot, ballot, value } of accepted) {
      const adopted = values[slot - first];
      if (adopted && !omitted?.includes(slot) && Buffer.compare(adopted, value) === 0)
        adoptedUnder.set(slot, higherOf(ballot, adoptedUnder.get(slot) ?? noBallot));
    }
  }
  const isKept = ({ slot, ballot }) => slot < first || !isAbove(ballot, adoptedUnder.get(slot) ?? noBallot);
  return promises.filter(({ applied, accepted }) => applied < first && accepted.every(isKept)).map(({ node }) => node);
}

function forbid(name, node, ballot, what) {
  throw new ForbiddenStep(`${name}: ${nameOf(node)}, under ballot ${formatBallot(ballot)}, ${what}`);
}

/** A guard asks whether some of the answers that have been sent allow the step. It does not know which have arrived. */
export class LeaderSteps {
  #world;
  #electors;
  /** By ballot: the promises that have been sent. */
  #promises = new Map();
  /** By term: its leader's process, its last inherited, proposed and chosen slots, and whether it has been handed over. */
  #terms = new Map();

  constructor(world, electors) {
    this.#world = world;
    this.#electors = electors;
  }

  promiseSent(node, promise) {
    const key = String(promise.ballot);
    if (this.#terms.has(keyOf(promise.ballot, 0))) return;
    this.#promises.set(key, [...(this.#promises.get(key) ?? []), { node, ...promise }]);
  }

  /** A term's first proposal has the values that it inherits, and marks its beginning. */
  propose(node, term, first, values) {
    const key = keyOf(term.ballot, term.turn);
    const last = first + values.length - 1;
    if (!this.#terms.has(key)) {
      this.#becomeLeader(node, term, first, values);
      const process = this.#world.scheduler.current;
      this.#terms.set(key, { process, inherited: last, last, chosen: first - 1, isHandedOver: false });
    }
    this.leads("propose", node, term).last = last;
  }

  /** Returns what is known of the term, which the running process must be the one leader of. */
  leads(name, node, { ballot, turn }) {
    const known = this.#terms.get(keyOf(ballot, turn));
    if (known?.process !== this.#world.scheduler.current)
      forbid(name, node, ballot, "uses a term that it has not begun");
    if (known.isHandedOver) forbid(name, node, ballot, "uses a term that it has handed over");
    return known;
  }

  relinquish(node, { ballot, turn }, last) {
    const old = this.#terms.get(keyOf(ballot, turn - 1));
    if (!old) forbid("relinquish", node, ballot, "follows a term that has not begun");
    if (last < old.last) forbid("relinquish", node, ballot, `leaves slot ${old.last} out of a handoff`);
    old.isHandedOver = true;
  }

  /** `matched` has, by node, the slot up to which it has acknowledged all under the term's ballot. */
  maybeCommit(node, term, matched) {
    const slot = ++this.leads("maybeCommit", node, term).chosen;
    if (!hasWriteQuorum(term.intent, (replica) => matched.get(replica) >= slot))
      forbid("maybeCommit", node, term.ballot, `counts slot ${slot} as chosen without a write quorum`);
  }

  maybeCollect(node, term, matched) {
    const { inherited } = this.leads("maybeCollect", node, term);
    if (inherited > 0 && !hasWriteQuorum(term.intent, (replica) => matched.get(replica) >= inherited))
      forbid("maybeCollect", node, term.ballot, `collects before slot ${inherited} is on a write quorum`);
  }

  /** The first ballot is the GC ballot from the start. */
  finishCollect(node, ballot) {
    if ((ballot[0] > 0 || ballot[2] > 0) && !isQuorumOf(this.#electors.grantsOf("raiseFloor", ballot)))
      forbid("finishCollect", node, ballot, "has a copy dropped before a quorum has the GC ballot");
  }

  read(node, term, applied) {
    const { inherited } = this.leads("read", node, term);
    if (applied < inherited) forbid("read", node, term.ballot, `reads before it has applied slot ${inherited}`);
  }

  #becomeLeader(node, term, first, values) {
    const { ballot, turn, intent } = term;
    const grants = this.#electors.grantsOf("declare", ballot).filter(({ step }) => isEqual(step.intent, intent));
    if ((ballot[0] > 0 || ballot[2] > 0) && !isQuorumOf(grants))
      forbid(turn > 0 ? "finishDeclare" : "expand", node, ballot, "leads on an intent that no quorum has recorded");
    if (turn === 0) return ballot[0] === 0 || this.#maybeWin(node, ballot, grants, first, values);
    // A leader that hands over to itself sends no message.
    const old = this.#terms.get(keyOf(ballot, turn - 1));
    if (!old?.isHandedOver && old?.process !== this.#world.scheduler.current)
      forbid("handleRelinquish", node, ballot, "takes a term that was not handed over");
    return this.relinquish(node, term, first + values.length - 1);
  }

  #maybeWin(node, ballot, grants, first, values) {
    const allowing = nodesThatAllow(this.#promises.get(String(ballot)) ?? [], first, values);
    this.#promises.delete(String(ballot));
    const floor = grants.map(({ state }) => state.ledger.floor).reduce(higherOf);
    const isSettled = (earlier) =>
      !isAbove(ballot, earlier.ballot) ||
      isAbove(floor, earlier.ballot) ||
      hasFenceQuorum(earlier.intent, (replica) => allowing.includes(replica)) ||
      // An intent with a node that has left is collected, or never had a quorum (rule 16).
      earlier.intent.groups.flat().some((replica) => this.#world.removed.has(replica));
    if (!isQuorumOf(grants, ({ state }) => state.ledger.intents.every(isSettled)))
      forbid("maybeWin", node, ballot, "wins without a fence quorum of each earlier intent, or drops a value of one");
  }
}
