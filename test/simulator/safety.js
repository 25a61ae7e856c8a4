import { reservedPrefix } from "#dist/kv/limits.js";
import { valueKeyPrefix } from "#dist/kv/queues/limits.js";
import { formatBallot, isAbove, noBallot } from "#dist/paxos/ballot.js";
import { isDirectoryId } from "#dist/model/descriptor.js";
import { nameOf } from "#dist/model/node-id.js";
import { isSameGroups, nodesOf } from "#dist/paxos/quorums.js";
import { compareTerms } from "#dist/paxos/view.js";
import { checkAnswer } from "./answers.js";
import { checkHead, checkRows } from "./copies.js";
import { Reference } from "./reference.js";
import { Violation } from "./violation.js";
import { StepCheck, textOf } from "./steps/step-check.js";
import { isReadableKey } from "#dist/kv/redis/entry-keys.js";

/** Entries, which are in the order of their keys, on one line. */
export const stateOf = (entries) => entries.map(({ key, value }) => `${key}=${textOf(Buffer.from(value))}`).join(" ");

/** What the checks know of one partition. It is gathered from all nodes, so it is more than any node knows. */
class PartitionFacts {
  /** By slot: the chosen value, the ballot that first chose it, and the head of the state that follows it. */
  chosen = [];
  chosenUnder = [];
  heads = [];
  slotsByHeadRow = new Map();
  appliedMax = 0;
  /** The latest term under which a lease read was served or a value chosen. */
  served = { ballot: noBallot, turn: 0 };
  /** The latest term that has served or collected, and the latest electorate that is known to be installed. */
  latestTerm = { ballot: noBallot, turn: 0 };
  electorate = undefined;
  /** The intents that are declared and not collected, and the electorates that have been proposed. */
  intents = [];
  electorates = [];
  /** The GC ballot: the intents below it have been collected. */
  gcBallot = noBallot;
  /** By node: the slot that it had applied when it last unloaded the partition. */
  unloadedAtSlot = new Map();
  /** The leader of the latest term that last unloaded the partition, the nodes that it kept copies at, and its placement goal. */
  idleLeader = undefined;
  isDeleted = false;

  constructor({ birth: descriptor, view }) {
    this.descriptor = descriptor;
    this.revisionMax = descriptor.revision;
    /** The true state. It is given up when the partition grows too large for it. */
    this.reference = new Reference(descriptor);
    this.intents.push({ ballot: noBallot, intent: view.office.intent });
    this.electorates.push(view.electorate);
    this.electorate = view.electorate;
  }
}

/** Whether the entry changes only with the partition's revision. A dropped collection's rows go without one, and a backup converts the time in a message's state. */
export const isContent = ({ key }) => key < reservedPrefix || isReadableKey(key) || key.startsWith(valueKeyPrefix);

/** The checks that run at every step. */
export class Safety {
  /** By partition's id. */
  factsById = new Map();
  /** By partition's name: every zone that a policy has allowed, if all of them limit it. */
  residency = new Map();
  /** By name and revision: the keys that a partition has after a slot, as `stateOf` gives them. */
  contents = new Map();
  /** The names of the nodes whose rows a scenario has changed on purpose. Their copies and answers are not checked. */
  tampered = new Set();
  onApplied = () => undefined;
  #world;

  constructor(world) {
    this.#world = world;
    this.steps = new StepCheck(world, (copy) => this.factsOf(copy));
  }

  /** A Paxos message leaves a node. */
  sent(copy, to, message) {
    const facts = this.factsOf(copy);
    this.steps.sent(copy, to, message);
    if (message.type !== "poll") return;
    const { step } = message;
    if (
      step.type === "declare" &&
      isAbove(step.ballot, facts.gcBallot) &&
      facts.intents.at(-1)?.ballot !== step.ballot
    ) {
      facts.intents.push(step);
    }
    const isKnown = (electorate) =>
      electorate.generation === step.successor.generation && isSameGroups(electorate, step.successor);
    if (step.type === "acceptSuccessor" && step.successor && !facts.electorates.some(isKnown))
      facts.electorates.push(step.successor);
  }

  applied(descriptor, head, value) {
    const facts = this.factsById.get(descriptor.id);
    const { slot } = head;
    this.steps.choose(facts, slot, textOf(value));
    facts.isDeleted ||= head.tombstone !== null;
    facts.appliedMax = Math.max(facts.appliedMax, slot);
    this.#unobserved(() => this.#advanceReference(facts, slot, value));
    if (this.#isTampered) return;
    facts.revisionMax = Math.max(facts.revisionMax, head.revision);
    this.onApplied({ descriptor, head });
    checkHead(facts, head);
  }

  /** A copy has written its state, or has installed a snapshot. */
  saved(checkpoint) {
    if (this.#isTampered) return;
    const { machine } = this.#world.scheduler.current;
    this.#unobserved(() => checkRows(this.factsById.get(checkpoint.id), machine, checkpoint));
  }

  /** A node has got a read or a list. Returns a function that checks its answer. */
  asked(node, request) {
    const appliedBefore = this.factsById.get(request.partition)?.revisionMax ?? 0;
    return (answer) => {
      if ((answer.type !== "txn" && answer.type !== "page") || this.#isTampered) return;
      checkAnswer(this.factsById.get(request.partition), node, request, answer, appliedBefore);
      this.#world.count(request.atLeast === null ? "read_checked" : "stale_read_checked");
    };
  }

  /** A partition has counted an event. Some events show that a term is in power, or that an electorate is installed. */
  counted(copy, event) {
    if (event === "led_without_election") this.steps.leadFirst(copy);
    if (event === "slot_chosen") this.steps.maybeCommit(copy);
    if (
      event === "electorate_moved" &&
      copy.info.view.electorate.generation > this.factsOf(copy).electorate.generation
    ) {
      this.factsOf(copy).electorate = copy.info.view.electorate;
      this.#checkNeedsNoneRemoved(this.factsOf(copy));
    }
    if (event !== "lease_read" && event !== "slot_chosen" && event !== "floor_raised") return;
    const facts = this.factsOf(copy);
    const replica = this.#replicaOf(copy);
    const { ballot, turn, intent } = replica.term;
    const isLatest = compareTerms(facts.served, { ballot, turn }) <= 0;
    if (compareTerms(facts.latestTerm, { ballot, turn }) < 0) {
      facts.latestTerm = { ballot, turn, intent };
      this.#checkNeedsNoneRemoved(facts);
    }
    if (isLatest && event !== "floor_raised") facts.served = { ballot, turn };
    if (event === "floor_raised" && isAbove(ballot, facts.gcBallot)) {
      facts.gcBallot = ballot;
      facts.intents = facts.intents.filter((declared) => !isAbove(ballot, declared.ballot));
    }
    if (event !== "lease_read") return;
    const reader = `${nameOf(copy.self)} serves a lease read of #${facts.descriptor.id}`;
    this.steps.read(copy);
    if (!isLatest) throw new Violation(`${reader} after ${formatBallot(facts.served.ballot)} has taken over`);
    const { applied } = replica;
    if (applied < facts.appliedMax)
      throw new Violation(`${reader} at slot ${applied}, and slot ${facts.appliedMax} is applied`);
  }

  /** Nodes have left the membership, and an operator may now switch them off. */
  nodesRemoved() {
    for (const facts of this.factsById.values()) this.#checkNeedsNoneRemoved(facts);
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
    const facts = this.factsOf(copy);
    this.leftAtSlot(copy, replica.applied);
    if (!term || compareTerms(facts.served, term) > 0) return;
    facts.idleLeader = {
      name: nameOf(copy.self),
      copies: [...replica.recipients.keys()].map(nameOf),
      goal: replica.goal,
    };
  }

  leftAtSlot(copy, slot) {
    this.factsOf(copy).unloadedAtSlot.set(nameOf(copy.self), slot);
  }

  /** A node takes the term that its view names at the end of a batched move. */
  ledWhileIdle(copy, applied) {
    const facts = this.factsOf(copy);
    const { office } = copy.info.view;
    this.steps.takeTerm(copy, applied);
    if (compareTerms(facts.served, office) > 0) return;
    facts.idleLeader = { name: nameOf(copy.self), copies: nodesOf(office.intent).map(nameOf), goal: null };
  }

  factsOf({ info }) {
    const { id } = info.birth;
    if (!this.factsById.has(id)) this.factsById.set(id, new PartitionFacts(info));
    return this.factsById.get(id);
  }

  /** Neither the latest intent nor the electorate may include a node that has been removed (rule 16). */
  #checkNeedsNoneRemoved({ descriptor, latestTerm, electorate, isDeleted, intents }) {
    const needed = [...nodesOf(latestTerm.intent ?? intents[0].intent), ...nodesOf(electorate)];
    const node = isDeleted ? undefined : needed.find((each) => this.#world.removed.has(each));
    if (node) throw new Violation(`#${descriptor.id} needs ${nameOf(node)}, which is said to be safe to power off`);
  }

  get #isTampered() {
    return this.tampered.has(this.#world.scheduler.current.machine.name);
  }

  /** Runs the product's code for a check outside any process, so that no probe sees it and no node is charged for it. */
  #unobserved(action) {
    const { scheduler } = this.#world;
    const { current } = scheduler;
    scheduler.current = undefined;
    try {
      action();
    } finally {
      scheduler.current = current;
    }
  }

  #advanceReference(facts, slot, value) {
    const { reference, descriptor } = facts;
    if (!reference || slot <= reference.head.slot) return;
    if (slot > reference.head.slot + 1)
      throw new Violation(`slot ${slot} of #${descriptor.id} is applied out of order`);
    reference.apply(value);
    const { head } = reference;
    checkHead(facts, head);
    facts.revisionMax = head.revision;
    const key = `${descriptor.name} ${head.revision}`;
    const entries = reference.entries.get(head.revision);
    if (entries && !isDirectoryId(descriptor.id) && !this.contents.has(key))
      this.contents.set(key, stateOf(entries.filter(isContent)));
    if (reference.isTooLarge) facts.reference = undefined;
  }

  #replicaOf({ self, info }) {
    return this.#world.machine(nameOf(self)).adapter.replica(info.birth.id);
  }
}
