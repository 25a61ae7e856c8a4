/**
 * The step check: it fails on a step of an acceptor, an elector or a leader that the models in `spec/` do not allow. It only
 * observes. This file has the acceptors' steps and the values of slots, and passes the other steps on.
 */
import { nameOf } from "#dist/model/node-id.js";
import { ballotOf, formatBallot, isAbove, isSame, noBallot } from "#dist/paxos/ballot.js";
import { ReleasedNode } from "../adapters/released.js";
import { ForbiddenStep } from "../violation.js";
import { ElectorSteps } from "./electors.js";
import { LeaderSteps } from "./leaders.js";
import { LeaseGrantChecks, SupportChecks } from "./lease-grants.js";
import { hasWriteQuorum } from "./quorums.js";

export const textOf = (value) => Buffer.from(value.buffer, value.byteOffset, value.length).toString("latin1");

export class StepCheck {
  #world;
  #factsOf;
  /** The first release's electors are not observed, so beside it no guard can count their grants. */
  #isMixed = ReleasedNode.isLoaded;
  /** By partition's id: its abstract state. */
  #states = new Map();
  /** By ballot: its intent, its values, and what each acceptor has acknowledged. */
  #ballots = new Map();
  #batchRounds = new Set();
  /** By slot: the values that a leader made for it out of commands. */
  #originals = [];
  /** The poll that an elector is handling, and its state before that. */
  #polling;

  constructor(world, factsOf) {
    this.#world = world;
    this.#factsOf = factsOf;
    this.support = new SupportChecks(world.scheduler);
  }

  beginBatch([round, author]) {
    this.#batchRounds.add(`${round} ${author}`);
  }

  handlePoll(proceed, poll, before) {
    this.#polling = [poll, before];
    try {
      proceed();
    } finally {
      this.#polling = undefined;
    }
  }

  /** A leader proposes `values` from slot `first` on. `isOriginal` says that it has made them, and not inherited them. */
  propose(node, term, first, values, isOriginal, id) {
    const { ballot, intent } = term;
    if (!this.#isMixed) this.#stateOf(id).leaders.propose(node, term, first, values);
    const key = this.#keyOf(ballot, id);
    if (!this.#ballots.has(key)) this.#ballots.set(key, { intent, values: [], matched: new Map(), chosen: first - 1 });
    const known = this.#ballots.get(key).values;
    values.map(textOf).forEach((value, index) => {
      const slot = first + index;
      if ((known[slot] ??= value) !== value) {
        throw new ForbiddenStep(`two values are proposed for slot ${slot} under ballot ${formatBallot(ballot)}`);
      }
      if (isOriginal) (this.#originals[slot] ??= new Set()).add(value);
    });
  }

  /** A replica has decided on an answer, which leaves once its disk has synced. */
  answered(copy, to, message) {
    const { descriptor } = this.#factsOf(copy);
    const { leaseGrants, electors } = this.#stateOf(descriptor.id);
    if (message.type === "polled" && this.#polling) electors.handlePoll(copy, ...this.#polling, message);
    if (message.type === "promise") leaseGrants.checkPromise(copy.self, to, message.ballot);
    if (message.type !== "accepted") return;
    leaseGrants.granted(copy.self, message);
    const { values } = this.#ballots.get(this.#keyOf(message.ballot, descriptor.id));
    for (const [slot, value] of this.#replicaOf(copy).openSlots) {
      if (slot > message.matched || textOf(value) === values[slot]) continue;
      throw new ForbiddenStep(`${nameOf(copy.self)} acknowledges a value for slot ${slot} that it does not have`);
    }
  }

  /** A Paxos message leaves a node. */
  sent(copy, to, message) {
    const { self } = copy;
    const facts = this.#factsOf(copy);
    const state = this.#stateOf(facts.descriptor.id);
    const { electors, leaders, leaseGrants } = state;
    if (message.type === "accepted") {
      leaseGrants.sent(self, to, message);
      this.#keepsPromise(state, self, message);
      this.#accepted(facts, self, message);
    } else if (message.type === "promise") {
      leaseGrants.checkEpochs(self, to, message.ballot);
      this.#keepsPromise(state, self, message);
      leaders.promiseSent(self, message);
    } else if (message.type === "polled") electors.answerSent(self, message);
    else if (message.step?.type === "raiseFloor") this.#maybeCollect(copy, facts, message.step.ballot);
    if (this.#isMixed) return;
    if (message.type === "poll") electors.pollSent(self, message);
    else if (message.type === "accept") leaders.leads("propose", self, message);
    else if (message.type === "drop") leaders.finishCollect(self, message.floor);
    else if (message.type === "relinquish")
      leaders.relinquish(self, message.term, message.term.chosen + message.open.length);
  }

  /** The first ballot is taken at most once, and only by the start that it names (rule 18). */
  leadFirst(copy) {
    const facts = this.#factsOf(copy);
    const state = this.#stateOf(facts.descriptor.id);
    const { term, boot } = this.#replicaOf(copy);
    const taker = `${nameOf(copy.self)} takes the first ballot of #${facts.descriptor.id}`;
    if (!isSame(term.ballot, ballotOf(0, copy.self, boot)))
      throw new ForbiddenStep(`${taker}, which is another start's`);
    if (state.hasHadFirstLeader) throw new ForbiddenStep(`${taker} a second time`);
    state.hasHadFirstLeader = true;
    this.propose(copy.self, term, 1, [], false, facts.descriptor.id);
  }

  /** The term of a batched move is taken at most once (rule 29). */
  takeTerm({ self, info }, applied) {
    const { id } = info.birth;
    const { office } = info.view;
    const ballot = this.#ballots.get(this.#keyOf(office.ballot, id));
    if (ballot.isTaken) throw new ForbiddenStep(`${nameOf(self)} takes the term of a move of #${id} a second time`);
    ballot.isTaken = true;
    this.propose(self, office, applied + 1, [], false, id);
  }

  /** A leader counts its next slot as chosen. */
  maybeCommit(copy) {
    if (this.#isMixed) return;
    const { id } = copy.info.birth;
    const { term } = this.#replicaOf(copy);
    this.#stateOf(id).leaders.maybeCommit(copy.self, term, this.#ballots.get(this.#keyOf(term.ballot, id)).matched);
  }

  /** A leader serves a read under its lease. */
  read(copy) {
    const { leaders, leaseGrants } = this.#stateOf(copy.info.birth.id);
    const { term, applied } = this.#replicaOf(copy);
    if (!this.#isMixed) leaders.read(copy.self, term, applied);
    leaseGrants.checkRead(copy.self, term);
  }

  /** An acceptor has agreed to drop its copy for the leader of `gcBallot`. */
  dropCopy({ self, info }, gcBallot) {
    const promised = this.#stateOf(info.birth.id).promises.get(self) ?? noBallot;
    if (isAbove(promised, gcBallot))
      throw new ForbiddenStep(
        `dropCopy: ${nameOf(self)} drops its copy after its promise to ${formatBallot(promised)}`,
      );
  }

  /** A slot is chosen, or a copy has applied it. */
  choose(facts, slot, value) {
    if (facts.chosen[slot] === value) return;
    if (facts.chosen[slot] !== undefined)
      throw new ForbiddenStep(`slot ${slot} of #${facts.descriptor.id} has two values`);
    if (value !== "" && !this.#originals[slot]?.has(value)) {
      throw new ForbiddenStep(`slot ${slot} of #${facts.descriptor.id} has a value that no leader made for it`);
    }
    facts.chosen[slot] = value;
  }

  /** A ballot belongs to one partition, except for those of first leaders (rule 18) and of batched moves (rule 29). */
  #keyOf(ballot, id) {
    const isShared = ballot[0] === 0 || this.#batchRounds.has(`${ballot[0]} ${ballot[1]}`);
    return isShared ? `${ballot.join()} #${id}` : ballot.join();
  }

  #keepsPromise(state, node, { ballot }) {
    const promised = state.promises.get(node) ?? noBallot;
    if (isAbove(promised, ballot)) throw new ForbiddenStep(`${node} breaks its promise to ${formatBallot(promised)}`);
    state.promises.set(node, ballot);
  }

  /** A value is chosen once a write quorum has acknowledged it, whether or not the leader ever hears of that. */
  #accepted(facts, node, { ballot, matched }) {
    const term = this.#ballots.get(this.#keyOf(ballot, facts.descriptor.id));
    if (!term || matched <= (term.matched.get(node) ?? 0)) return;
    term.matched.set(node, matched);
    const isOnQuorum = (slot) => hasWriteQuorum(term.intent, (other) => term.matched.get(other) >= slot);
    while (term.values[term.chosen + 1] !== undefined && isOnQuorum(term.chosen + 1)) {
      this.choose(facts, ++term.chosen, term.values[term.chosen]);
      facts.chosenUnder[term.chosen] ??= ballot;
    }
  }

  #maybeCollect(copy, facts, gcBallot) {
    const { id } = facts.descriptor;
    this.#checkCollectable(facts, gcBallot);
    if (this.#isMixed) return;
    const { electors, leaders } = this.#stateOf(id);
    // A leader may pass on a GC ballot that an elector has already, also one from before a handoff.
    if (electors.grantsOf("raiseFloor", gcBallot).length > 0 || (gcBallot[0] === 0 && gcBallot[2] === 0)) return;
    leaders.maybeCollect(copy.self, this.#replicaOf(copy).term, this.#ballots.get(this.#keyOf(gcBallot, id)).matched);
  }

  /** No election will look below the GC ballot, so every value that was chosen below it must be on a quorum of that ballot. */
  #checkCollectable(facts, gcBallot) {
    const { intent, matched } = this.#ballots.get(this.#keyOf(gcBallot, facts.descriptor.id));
    const needed = facts.chosenUnder.findLastIndex((ballot) => ballot && isAbove(gcBallot, ballot));
    if (needed > 0 && !hasWriteQuorum(intent, (node) => matched.get(node) >= needed))
      throw new ForbiddenStep(
        `slot ${needed} of #${facts.descriptor.id} is lost below the GC ballot ${formatBallot(gcBallot)}`,
      );
  }

  #stateOf(id) {
    if (!this.#states.has(id)) {
      const electors = new ElectorSteps();
      this.#states.set(id, {
        electors,
        leaders: new LeaderSteps(this.#world, electors),
        leaseGrants: new LeaseGrantChecks(this.#world.scheduler, this.support),
        /** By node: the highest ballot that it has answered. */
        promises: new Map(),
        hasHadFirstLeader: false,
      });
    }
    return this.#states.get(id);
  }

  #replicaOf({ self, info }) {
    return this.#world.machine(nameOf(self)).adapter.replica(info.birth.id);
  }
}
