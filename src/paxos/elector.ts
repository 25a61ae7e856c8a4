import { compareBallots, higherOf, isAbove, isSame, noBallot, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { PaxosHost } from "./ports.js";
import { assert } from "../base/invariants.js";
import {
  electorStateSchema,
  type ElectorState,
  type DeclaredIntents,
  type MessageOf,
  type ElectorStep,
} from "./messages.js";
import { includes, isSameIntent, nodesOf, type Electorate, type Intent } from "./quorums.js";
import type { View } from "./view.js";

/** With this many intents an elector takes no new set of replicas, until an election has collected the old ones. */
const intentsMax = 64;

const emptyLedger: DeclaredIntents = { promise: noBallot, floor: noBallot, intents: [] };

/** What a quorum of electors knows together. */
export function mergeDeclaredIntents(ledgers: DeclaredIntents[]): DeclaredIntents {
  const promise = ledgers.map((ledger) => ledger.promise).reduce(higherOf, noBallot);
  const floor = ledgers.map((ledger) => ledger.floor).reduce(higherOf, noBallot);
  const intents = ledgers
    .flatMap((ledger) => ledger.intents)
    .filter(({ ballot }) => !isAbove(floor, ballot))
    .sort((a, b) => compareBallots(a.ballot, b.ballot))
    .filter(({ ballot }, index, sorted) => index === 0 || !isSame(ballot, sorted[index - 1]?.ballot ?? noBallot));
  return { promise, floor, intents };
}

/** The successor that these electors have accepted under the highest ballot, unless that was a seal. */
export function latestSuccessor(states: ElectorState[]): Electorate | null {
  const accepted = states.flatMap(({ succession }) => succession.accepted ?? []);
  return accepted.sort((a, b) => compareBallots(a.ballot, b.ballot)).at(-1)?.successor ?? null;
}

function declare(ledger: DeclaredIntents, ballot: Ballot, intent: Intent): DeclaredIntents | undefined {
  if (isAbove(ledger.promise, ballot)) return undefined;
  if (ledger.intents.some((declared) => isSame(declared.ballot, ballot))) return ledger;
  // One fence serves every ballot with the same replicas, so the latest of them stands in for the rest. That keeps
  // the list short however long candidates duel.
  const twin = ledger.intents.findLast((declared) => isSameIntent(declared.intent, intent));
  if (!twin && ledger.intents.length >= intentsMax) return undefined;
  const kept = ledger.intents.filter((declared) => declared === twin || !isSameIntent(declared.intent, intent));
  return { promise: ballot, floor: ledger.floor, intents: [...kept, { ballot, intent }] };
}

/** The state after `step`, or undefined if the elector refuses it. */
function take(state: ElectorState, step: ElectorStep): ElectorState | undefined {
  if (step.type === "install") return state;
  if (step.type === "freeze") return state.successor ? state : { ...state, successor: step.successor };
  if (state.successor) return undefined;
  switch (step.type) {
    case "read":
      return state;
    case "declare": {
      const ledger = declare(state.ledger, step.ballot, step.intent);
      return ledger && (ledger === state.ledger ? state : { ...state, ledger });
    }
    case "raiseFloor":
      if (!isAbove(step.ballot, state.ledger.floor)) return state;
      return {
        ...state,
        ledger: mergeDeclaredIntents([state.ledger, { promise: step.ballot, floor: step.ballot, intents: [] }]),
      };
    case "prepareSuccessor":
      if (isAbove(state.succession.promise, step.ballot)) return undefined;
      return { ...state, succession: { ...state.succession, promise: step.ballot } };
    case "acceptSuccessor": {
      if (isAbove(state.succession.promise, step.ballot)) return undefined;
      const accepted = { ballot: step.ballot, successor: step.successor };
      return { ...state, succession: { promise: step.ballot, accepted } };
    }
  }
}

function checkStep(before: ElectorState, after: ElectorState): void {
  assert(!isAbove(before.ledger.promise, after.ledger.promise), "an elector's promise never goes back");
  assert(!isAbove(before.ledger.floor, after.ledger.floor), "an elector's floor never goes back");
  assert(!before.successor || after.ledger === before.ledger, "a frozen elector records nothing more");
}

function installed(electorate: Electorate, ledger: DeclaredIntents): ElectorState {
  return { electorate, ledger, succession: { promise: noBallot, accepted: null }, successor: null };
}

/**
 * The paper's section 4.3: a node's role in an electorate. It records intents and the floor (rules 1 and 5), and helps
 * to choose and start the next electorate (rule 9). It holds one generation, the latest that it was installed in.
 */
export class Elector {
  readonly #context: PaxosHost;
  #state: ElectorState | null;
  /** The view under which the state was found to have no stray, which is asked after every step. */
  #calmUnder: View | undefined;

  constructor(context: PaxosHost) {
    this.#context = context;
    this.#state = context.storage.readRecord("elector", electorStateSchema) ?? null;
  }

  get state(): ElectorState | null {
    return this.#state;
  }

  get promise(): Ballot {
    return this.#state?.ledger.promise ?? noBallot;
  }

  /** The generation of the view's electorate, if this elector shows that one to have a successor that is not in the view. */
  get frozen(): number | undefined {
    const state = this.#current;
    const { generation } = this.#context.view.electorate;
    return state && (state.successor || state.electorate.generation > generation) ? generation : undefined;
  }

  /** Whether it holds something that a leader should finish: a move, or an intent to collect or to make the floor. */
  get hasOrphanedWork(): boolean {
    const { view } = this.#context;
    if (view === this.#calmUnder) return false;
    const state = this.#current;
    const isStray = ({ ballot }: { ballot: Ballot }): boolean => !isSame(ballot, state?.ledger.floor ?? noBallot);
    if (state && (this.frozen !== undefined || state.ledger.intents.some(isStray))) return true;
    this.#calmUnder = view;
    return false;
  }

  get #current(): ElectorState | undefined {
    const state = this.#state;
    return state && state.electorate.generation >= this.#context.view.electorate.generation ? state : undefined;
  }

  handlePoll(from: NodeId, { serial, electorate, step }: MessageOf<"poll">): void {
    if (!includes(electorate, this.#context.self)) return;
    this.#calmUnder = undefined;
    let state = this.#state;
    if ((state?.electorate.generation ?? -1) < electorate.generation) {
      // The first electorate inherits nothing. A later one must not answer before it has what its forerunner knew.
      if (step.type === "install") state = installed(electorate, step.ledger);
      else if (electorate.generation === 0) state = installed(electorate, emptyLedger);
    }
    const next =
      state?.electorate.generation === electorate.generation && !this.#bars(step) ? take(state, step) : undefined;
    if (state && next) checkStep(state, next);
    state = next ?? state;
    if (state !== this.#state) this.#context.storage.writeRecord("elector", (this.#state = state));
    this.#context.sendSynced(from, { type: "polled", serial, granted: next !== undefined, state });
  }

  /** Rule 16: a node that is leaving may be declared only with the replicas that the partition still has. */
  #bars(step: ElectorStep): boolean {
    const context = this.#context;
    if (step.type !== "declare" || isSameIntent(step.intent, context.view.office.intent)) return false;
    if (!nodesOf(step.intent).some((node) => context.isBarred(node))) return false;
    context.count("barred_intent_refused");
    return true;
  }
}
