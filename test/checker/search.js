import { DeadEnds } from "./dead-ends.js";
import { Frontier } from "./frontier.js";
import { UnknownPool } from "./unknown-pool.js";

const BLAMELESS = new Map();
const NO_TRAITS = { role: "write" };
const NO_EVIDENCE = { fingerprint: JSON.stringify, kindOf: JSON.stringify, contradiction: () => undefined };

/**
 * A depth-first search for an order, after Wing and Gong, that remembers its failures as Lowe's does. It branches
 * only where no operation is sure to come next, and only there does it try unknown operations.
 *
 * A point of the search is `{ frontier, state, trail }`; the trail is a linked list of the writes placed so far.
 */
export class Search {
  steps = 0;

  #model;
  #operations;
  #point;
  #unknown;
  #analysis;
  #furthest;
  #stepsAtProgress = 0;
  #choices = [];
  #deadEnds = new DeadEnds((state) => this.#analyze().evidence.fingerprint(state));

  constructor(model, operations) {
    this.#model = model;
    this.#operations = operations;
    const calls = operations
      .map((operation, index) => {
        const { call, input, output } = operation;
        const { role, isHopeless } = model.traitsOf?.(operation) ?? NO_TRAITS;
        return { index, call, return: operation.return, input, output, role, isHopeless };
      })
      .sort((a, b) => a.call - b.call);
    this.#unknown = calls.filter((call) => call.return === Infinity && call.role !== "read");
    const frontier = new Frontier(calls.filter((call) => call.return !== Infinity));
    this.#point = this.#furthest = { frontier, state: model.initial, trail: undefined };
  }

  /**
   * Gives up at `stepsMax` steps in all, or after `stalledStepsMax` steps that get no further. A later call carries on.
   *
   * @returns {"linearizable" | "violation" | "undecided"}
   */
  run(stepsMax, stalledStepsMax) {
    this.#stepsAtProgress = this.steps;
    while (this.#point.frontier.pending.length > 0) {
      if (this.steps >= Math.min(stepsMax, this.#stepsAtProgress + stalledStepsMax)) return "undecided";
      this.#point = this.#advance(this.#point) ?? this.#nextBranch();
      if (this.#point === undefined) return "violation";
    }
    return "linearizable";
  }

  /** The end of the longest order found, with the operations that could not follow it. */
  furthest() {
    const { frontier, state, trail } = this.#furthest;
    const misfits = frontier.pending.filter(
      ({ input, output }) => this.#model.step(state, input, output) === undefined,
    );
    const hopeless = misfits.filter((call) => call.isHopeless?.(state));
    const unknown = hopeless.length > 0 ? [] : this.#unknown.filter(({ call }) => call <= frontier.deadline);
    const stuck = hopeless.length > 0 ? hopeless : frontier.pending.toSorted((a, b) => a.return - b.return);
    return {
      depth: frontier.depth,
      state,
      trail,
      stuck,
      unknown,
      contradiction: this.#analyze().evidence.contradiction,
    };
  }

  /** Takes a step that needs no choice if there is one. Otherwise it leaves a choice, or a failure, on the stack. */
  #advance(point) {
    const { frontier, state } = point;
    if (frontier.depth > this.#furthest.frontier.depth) {
      this.#furthest = point;
      this.#stepsAtProgress = this.steps;
    }

    const sure = this.#sureStep(point);
    if (sure === "hopeless") {
      if (frontier.depth === this.#furthest.frontier.depth) this.#furthest = point;
      return undefined;
    }
    if (sure !== undefined && !this.#isCheckpoint(frontier.depth)) return sure;

    const blame = this.#deadEnds.find(frontier, state);
    if (blame !== undefined) {
      this.#inherit(blame);
      return undefined;
    }
    const forkDepth = sure === undefined ? frontier.depth : this.#choices.at(-1).forkDepth;
    const choice = { point, forkDepth, branches: undefined, spending: undefined, blame: BLAMELESS };
    if (sure === undefined) choice.branches = this.#branches(choice);
    this.#choices.push(choice);
    return sure;
  }

  /**
   * Branches that differ only in what is soon overwritten reach the same point again. The search checks for that at
   * depths that are round numbers, more rarely the further it is from the last choice, so that a long run of forced
   * steps stores few states.
   */
  #isCheckpoint(depth) {
    if (this.#choices.length === 0) return false;
    const distance = depth - this.#choices.at(-1).forkDepth;
    return depth % 2 ** Math.max(2, 29 - Math.clz32(distance)) === 0;
  }

  /** A read that fits the state can safely go first. If none fits, a pinned write that fits must come next. */
  #sureStep(point) {
    const { frontier, state } = point;
    for (const call of frontier.pending) {
      if (call.role !== "read") continue;
      if (this.#step(state, call) !== undefined) return { frontier: frontier.without(call), state, trail: point.trail };
      if (call.isHopeless?.(state)) return "hopeless";
    }
    for (const call of frontier.pending) {
      if (call.role !== "pinned") continue;
      const after = this.#step(state, call);
      if (after !== undefined) return extend(point, frontier.without(call), after, call);
      if (call.isHopeless?.(state)) return "hopeless";
    }
    return undefined;
  }

  *#branches(choice) {
    const { point } = choice;
    const { frontier, state } = point;
    const { evidence, pool } = this.#analyze();
    for (const call of frontier.pending) {
      if (call.role !== "write") continue;
      const after = this.#step(state, call);
      if (after === undefined && call.isHopeless?.(state)) return;
      if (after === undefined || evidence.contradiction(state, after, call.input)) continue;
      yield extend(point, frontier.without(call), after, call);
    }

    const usedUp = [];
    for (const kind of pool.kindsCalledBy(frontier.deadline)) {
      const isLeft = kind.spent < kind.members.length && kind.members[kind.spent].call <= frontier.deadline;
      const call = kind.members[isLeft ? kind.spent : 0];
      this.steps++;
      const after = this.#model.apply(state, call.input).state;
      if (after === state || evidence.contradiction(state, after, call.input)) continue;
      if (!isLeft) {
        usedUp.push({ kind, after });
        continue;
      }
      choice.spending = kind;
      kind.spent++;
      yield extend(point, frontier, after, call);
      kind.spent--;
      choice.spending = undefined;
    }

    // Running out of a kind of unknown operation counts as a cause only if one more of it might have helped.
    for (const { kind, after } of usedUp) {
      const anyway = this.#deadEnds.find(frontier, after);
      this.#inherit(anyway ?? new Map([[kind, kind.spent]]));
    }
  }

  #nextBranch() {
    while (this.#choices.length > 0) {
      const { point, branches } = this.#choices.at(-1);
      const branch = branches?.next().value;
      if (branch !== undefined) return branch;
      const { blame } = this.#choices.pop();
      this.#deadEnds.add(point.frontier, point.state, blame);
      this.#inherit(blame);
    }
    return undefined;
  }

  /**
   * Passes a failed branch's `Blame` to the choice that it came from, minus the operations that the branch itself used.
   */
  #inherit(blame) {
    const choice = this.#choices.at(-1);
    if (choice === undefined) return;
    for (const [kind, count] of blame) {
      const before = kind === choice.spending ? count - 1 : count;
      if (before <= (choice.blame.get(kind) ?? 0)) continue;
      if (choice.blame === BLAMELESS) choice.blame = new Map();
      choice.blame.set(kind, before);
    }
  }

  #step(state, { input, output }) {
    this.steps++;
    return this.#model.step(state, input, output);
  }

  /** Many histories leave no choice at all, so evidence is gathered only at the first choice. */
  #analyze() {
    if (this.#analysis === undefined) {
      const evidence = this.#model.gatherEvidence?.(this.#operations) ?? NO_EVIDENCE;
      this.#analysis = { evidence, pool: new UnknownPool(this.#unknown, evidence.kindOf) };
    }
    return this.#analysis;
  }
}

function extend(point, frontier, state, call) {
  return { frontier, state, trail: { call, previous: point.trail } };
}
