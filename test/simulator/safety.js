import { reservedPrefix } from "#dist/kv/limits.js";
import { formatBallot, isAbove, noBallot } from "#dist/paxos/ballot.js";
import { nameOf } from "#dist/model/node-id.js";
import { isSameGroups, nodesOf, quorumValue } from "#dist/paxos/quorums.js";
import { compareTerms } from "#dist/paxos/view.js";
import { checkAnswer } from "./answers.js";
import { checkHead, checkRows } from "./copies.js";
import { Reference } from "./reference.js";
import { Violation } from "./violation.js";
import { TrueVotes } from "./votes.js";

const textOf = (value) => Buffer.from(value.buffer, value.byteOffset, value.length).toString("latin1");

/** Entries, which are in the order of their keys, on one line. */
export const stateOf = (entries) => entries.map(({ key, value }) => `${key}=${textOf(Buffer.from(value))}`).join(" ");

/** All that has happened to one partition, as no node can see it. */
class Story {
  /** By slot: the chosen value, the ballot that first chose it, and the head of the state that follows it. */
  chosen = [];
  chosenUnder = [];
  heads = [];
  appliedMax = 0;
  /** The latest term under which a lease read was served or a value chosen. */
  served = { ballot: noBallot, turn: 0 };
  /** The latest term that has served or collected, and the latest electorate that is known to be installed. */
  office = { ballot: noBallot, turn: 0 };
  electorate = undefined;
  /** The intents that are declared and not collected, and the electorates that have been proposed. */
  intents = [];
  electorates = [];
  floor = noBallot;
  frozen = new Set();
  /** By node: the highest ballot that it has answered. */
  promises = new Map();
  /** By node: the slot that it had applied when the partition last left its memory. */
  asleepAt = new Map();
  /** The node that last parked the latest term, the nodes that it kept copies at, and the goal that it had. */
  parked = undefined;
  isDeleted = false;

  constructor({ birth, view }, scheduler) {
    this.birth = birth;
    this.revisionMax = birth.revision;
    /** The true state. It is given up when the partition grows too large for it. */
    this.reference = new Reference(birth);
    this.votes = new TrueVotes(scheduler);
    this.intents.push({ ballot: noBallot, intent: view.office.intent });
    this.electorates.push(view.electorate);
    this.electorate = view.electorate;
  }
}

/** The checks that run at every step. Ballots are unique across partitions, so a ballot also names its partition. */
export class Safety {
  stories = new Map();
  /** By partition's name: every zone that a policy has allowed, if all of them limit it. */
  residency = new Map();
  /** By name and revision: the keys that a partition has after a slot, as `stateOf` gives them. */
  contents = new Map();
  /** The names of the nodes whose rows a scenario has changed on purpose. Their copies and answers are not checked. */
  tampered = new Set();
  onApplied = () => undefined;
  #world;
  #ballots = new Map();
  /** By asker and serial: what the electorate was asked. */
  #steps = new Map();
  /** By slot: the values that a leader made for it out of commands. */
  #originals = [];

  constructor(world) {
    this.#world = world;
  }

  proposed({ ballot, intent }, first, values, isOriginal) {
    const key = ballot.join();
    if (!this.#ballots.has(key)) this.#ballots.set(key, { intent, values: [], matched: new Map(), chosen: first - 1 });
    const known = this.#ballots.get(key).values;
    values.map(textOf).forEach((value, index) => {
      const slot = first + index;
      if ((known[slot] ??= value) !== value) {
        throw new Violation(`two values are proposed for slot ${slot} under ballot ${formatBallot(ballot)}`);
      }
      if (isOriginal) (this.#originals[slot] ??= new Set()).add(value);
    });
  }

  /** A replica has decided on an answer, which leaves once its disk has synced. */
  answered(copy, to, message) {
    const { votes } = this.storyOf(copy);
    if (message.type === "promise") votes.checkPromise(copy.self, to);
    if (message.type !== "accepted") return;
    votes.cast(message);
    const { values } = this.#ballots.get(message.ballot.join());
    for (const [slot, value] of this.#replicaOf(copy).openSlots) {
      if (slot > message.matched || textOf(value) === values[slot]) continue;
      throw new Violation(`${nameOf(copy.self)} acknowledges a value for slot ${slot} that it does not have`);
    }
  }

  sent(copy, to, message) {
    const story = this.storyOf(copy);
    if (message.type === "accepted") story.votes.sent(copy.self, to, message);
    if (message.type === "accepted" || message.type === "promise") this.#keepsPromise(story, copy.self, message);
    if (message.type === "accepted") this.#accepted(story, copy.self, message);
    if (message.type === "polled" && message.granted) this.#staysFrozen(story, copy.self, to, message);
    if (message.type !== "poll") return;
    const { step } = message;
    this.#steps.set(`${copy.self} ${message.serial}`, step.type);
    if (step.type === "raiseFloor") this.#checkCollectable(story, step.ballot);
    if (step.type === "declare" && isAbove(step.ballot, story.floor) && story.intents.at(-1)?.ballot !== step.ballot) {
      story.intents.push(step);
    }
    const isKnown = (electorate) =>
      electorate.generation === step.successor.generation && isSameGroups(electorate, step.successor);
    if (step.type === "acceptSuccessor" && step.successor && !story.electorates.some(isKnown))
      story.electorates.push(step.successor);
  }

  applied(birth, head, value) {
    const story = this.stories.get(birth.id);
    const { slot } = head;
    this.#choose(story, slot, textOf(value));
    story.isDeleted ||= head.tombstone !== null;
    story.appliedMax = Math.max(story.appliedMax, slot);
    this.#aside(() => this.#advanceReference(story, slot, value));
    if (this.#isTampered) return;
    story.revisionMax = Math.max(story.revisionMax, head.revision);
    this.onApplied({ descriptor: birth, head });
    checkHead(story, head);
  }

  /** A copy has written its state, or has installed a snapshot. */
  saved(checkpoint) {
    if (this.#isTampered) return;
    const { machine } = this.#world.scheduler.current;
    this.#aside(() => checkRows(this.stories.get(checkpoint.id), machine, checkpoint));
  }

  /** A node has got a read or a list. Gives a function that checks its answer. */
  asked(node, request) {
    const appliedBefore = this.stories.get(request.partition)?.revisionMax ?? 0;
    return (answer) => {
      if ((answer.type !== "txn" && answer.type !== "page") || this.#isTampered) return;
      checkAnswer(this.stories.get(request.partition), node, request, answer, appliedBefore);
      this.#world.count(request.atLeast === null ? "read_checked" : "stale_read_checked");
    };
  }

  counted(copy, event) {
    if (
      event === "electorate_moved" &&
      copy.info.view.electorate.generation > this.storyOf(copy).electorate.generation
    ) {
      this.storyOf(copy).electorate = copy.info.view.electorate;
      this.#checkNeedsNoneGone(this.storyOf(copy));
    }
    if (event !== "lease_read" && event !== "slot_chosen" && event !== "floor_raised") return;
    const story = this.storyOf(copy);
    const replica = this.#replicaOf(copy);
    const { ballot, turn, intent } = replica.term;
    const isLatest = compareTerms(story.served, { ballot, turn }) <= 0;
    if (compareTerms(story.office, { ballot, turn }) < 0) {
      story.office = { ballot, turn, intent };
      this.#checkNeedsNoneGone(story);
    }
    if (isLatest && event !== "floor_raised") story.served = { ballot, turn };
    if (event === "floor_raised" && isAbove(ballot, story.floor)) {
      story.floor = ballot;
      story.intents = story.intents.filter((declared) => !isAbove(ballot, declared.ballot));
    }
    if (event !== "lease_read") return;
    const reader = `${nameOf(copy.self)} serves a lease read of #${story.birth.id}`;
    if (!isLatest) throw new Violation(`${reader} after ${formatBallot(story.served.ballot)} has taken over`);
    story.votes.checkRead(copy.self, intent);
    const { applied } = replica;
    if (applied < story.appliedMax)
      throw new Violation(`${reader} at slot ${applied}, and slot ${story.appliedMax} is applied`);
  }

  /** Nodes have left the roster, and an operator may now switch them off. */
  left() {
    for (const story of this.stories.values()) this.#checkNeedsNoneGone(story);
  }

  stored({ name }, machine) {
    const allowed = this.residency.get(name);
    if (allowed && !allowed.has(machine.zone))
      throw new Violation(`${machine.name} stores data of ${name}, which its policy bars`);
  }

  verified(verification) {
    const different = verification?.copies.find(({ state }) => state === "different");
    if (different) throw new Violation(`verify finds that ${different.node} differs at slot ${verification.slot}`);
  }

  unloading(replica) {
    const { copy, term } = replica;
    const story = this.storyOf(copy);
    story.asleepAt.set(nameOf(copy.self), replica.applied);
    if (!term || compareTerms(story.served, term) > 0) return;
    story.parked = { name: nameOf(copy.self), copies: [...replica.recipients.keys()].map(nameOf), goal: replica.goal };
  }

  storyOf({ info }) {
    const { id } = info.birth;
    if (!this.stories.has(id)) this.stories.set(id, new Story(info, this.#world.scheduler));
    return this.stories.get(id);
  }

  /** Rule 16. */
  #checkNeedsNoneGone({ birth, office, electorate, isDeleted, intents }) {
    const needed = [...nodesOf(office.intent ?? intents[0].intent), ...nodesOf(electorate)];
    const node = isDeleted ? undefined : needed.find((each) => this.#world.gone.has(each));
    if (node) throw new Violation(`#${birth.id} needs ${nameOf(node)}, which is said to be safe to power off`);
  }

  get #isTampered() {
    return this.tampered.has(this.#world.scheduler.current.machine.name);
  }

  /** Runs the product's code for a check, as no node's step, so that no probe sees it and no node is charged for it. */
  #aside(action) {
    const { scheduler } = this.#world;
    const { current } = scheduler;
    scheduler.current = undefined;
    try {
      action();
    } finally {
      scheduler.current = current;
    }
  }

  #advanceReference(story, slot, value) {
    const { reference, birth } = story;
    if (!reference || slot <= reference.head.slot) return;
    if (slot > reference.head.slot + 1) throw new Violation(`slot ${slot} of #${birth.id} is applied out of turn`);
    reference.apply(value);
    const { head } = reference;
    checkHead(story, head);
    story.revisionMax = head.revision;
    const key = `${birth.name} ${head.revision}`;
    const entries = reference.entries.get(head.revision);
    if (entries && birth.id !== 0 && !this.contents.has(key))
      this.contents.set(key, stateOf(entries.filter((entry) => entry.key < reservedPrefix)));
    if (reference.isTooLarge) story.reference = undefined;
  }

  #replicaOf({ self, info }) {
    return this.#world.machine(nameOf(self)).adapter.replica(info.birth.id);
  }

  /** What an elector took after its freeze would be missing from the next electorate. */
  #staysFrozen(story, node, asker, { serial, state }) {
    const step = this.#steps.get(`${asker} ${serial}`);
    const elector = `${node} of generation ${state.electorate.generation}`;
    if (step === "freeze") story.frozen.add(elector);
    else if (step !== "install" && story.frozen.has(elector))
      throw new Violation(`${elector} takes ${step} after its freeze`);
  }

  #keepsPromise(story, node, { ballot }) {
    const promised = story.promises.get(node) ?? noBallot;
    if (isAbove(promised, ballot)) throw new Violation(`${node} breaks its promise to ${formatBallot(promised)}`);
    story.promises.set(node, ballot);
  }

  /** A value is chosen once a write quorum has acknowledged it, whether or not the leader ever hears of that. */
  #accepted(story, node, { ballot, matched }) {
    const term = this.#ballots.get(ballot.join());
    if (!term || matched <= (term.matched.get(node) ?? 0)) return;
    term.matched.set(node, matched);
    const reached = quorumValue(term.intent, (other) => term.matched.get(other) ?? 0);
    while (term.chosen < reached && term.values[term.chosen + 1] !== undefined) {
      this.#choose(story, ++term.chosen, term.values[term.chosen]);
      story.chosenUnder[term.chosen] ??= ballot;
    }
  }

  /** No election will look below the floor, so every value that was chosen there must be safe above it. */
  #checkCollectable(story, floor) {
    const { intent, matched } = this.#ballots.get(floor.join());
    const safe = quorumValue(intent, (node) => matched.get(node) ?? 0);
    const needed = story.chosenUnder.findLastIndex((ballot) => ballot && isAbove(floor, ballot));
    if (needed > safe)
      throw new Violation(`slot ${needed} of #${story.birth.id} is lost below floor ${formatBallot(floor)}`);
  }

  #choose(story, slot, value) {
    if (story.chosen[slot] === value) return;
    if (story.chosen[slot] !== undefined) throw new Violation(`slot ${slot} of #${story.birth.id} has two values`);
    if (value !== "" && !this.#originals[slot]?.has(value)) {
      throw new Violation(`slot ${slot} of #${story.birth.id} has a value that no leader made for it`);
    }
    story.chosen[slot] = value;
  }
}
