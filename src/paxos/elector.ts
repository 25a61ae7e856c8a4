import { assert } from "../base/invariants.js";
import type { NodeId } from "../model/node-id.js";
import { isAbove, isSame, noBallot, type Ballot } from "./ballot.js";
import { firstIntentsOf } from "./first-leader.js";
import { collectIntents } from "./intent-gc.js";
import { recordIntent } from "./leader-election.js";
import { acceptSuccessor, freeze, maybeInstall, prepareSuccessor } from "./leader-zone.js";
import { electorStateSchema, type ElectorState, type ElectorStep, type MessageOf } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { includes, isSameIntent, nodesOf } from "./quorums.js";
import { sharedElectorState } from "./shared-values.js";

/** The state after `step`, or undefined if the elector refuses it. */
function applyStep(state: ElectorState, step: ElectorStep): ElectorState | undefined {
  if (step.type === "install") return state;
  if (step.type === "freeze") return freeze(state, step.successor);
  // A frozen elector refuses everything else. Its answer names the successor, which the caller must ask instead.
  if (state.successor) return undefined;
  switch (step.type) {
    case "read":
      return state;
    case "declare": {
      const ledger = recordIntent(state.ledger, step.ballot, step.intent);
      return ledger && (ledger === state.ledger ? state : { ...state, ledger });
    }
    case "raiseFloor": {
      const ledger = collectIntents(state.ledger, step.ballot);
      return ledger === state.ledger ? state : { ...state, ledger };
    }
    case "prepareSuccessor":
      return prepareSuccessor(state, step.ballot);
    case "acceptSuccessor":
      return acceptSuccessor(state, step.ballot, step.successor);
  }
}

function checkStep(before: ElectorState, after: ElectorState): void {
  assert(!isAbove(before.ledger.promise, after.ledger.promise), "an elector's promise never goes back");
  assert(!isAbove(before.ledger.floor, after.ledger.floor), "an elector's floor never goes back");
  assert(!before.successor || after.ledger === before.ledger, "a frozen elector records nothing more");
}

/**
 * A node's role in an electorate: it stores the declared intents, and answers each `poll` once its new state is on
 * disk. It belongs to one generation of the electorate, the latest that it was installed in.
 *
 * Each step's rule is in the file of its section: `leader-election.ts` records an intent, `intent-gc.ts` collects
 * intents, and `leader-zone.ts` moves the electorate.
 */
export class Elector {
  readonly #host: PaxosHost;
  #state: ElectorState | null;

  constructor(host: PaxosHost) {
    this.#host = host;
    const stored = host.storage.readRecord("elector", electorStateSchema);
    this.#state = stored ? sharedElectorState(stored) : null;
  }

  get state(): ElectorState | null {
    return this.#state;
  }

  get promise(): Ballot {
    return this.#state?.ledger.promise ?? noBallot;
  }

  /** The generation of the view's electorate, if this elector knows of a successor that the view lacks. */
  get frozenGeneration(): number | undefined {
    const state = this.#current;
    const { generation } = this.#host.view.electorate;
    return state && (state.successor || state.electorate.generation > generation) ? generation : undefined;
  }

  /** Whether a leader has work to finish here: a move of the electorate, or an intent other than the GC ballot's. */
  get hasOrphanedWork(): boolean {
    const state = this.#current;
    if (!state) return false;
    const { intents, floor } = state.ledger;
    return this.frozenGeneration !== undefined || intents.some(({ ballot }) => !isSame(ballot, floor));
  }

  get #current(): ElectorState | undefined {
    const state = this.#state;
    return state && state.electorate.generation >= this.#host.view.electorate.generation ? state : undefined;
  }

  handlePoll(from: NodeId, { serial, electorate, step }: MessageOf<"poll">): void {
    if (!includes(electorate, this.#host.self)) return;
    let state = maybeInstall(this.#state, electorate, step, firstIntentsOf(this.#host.view.office));
    const next =
      state?.electorate.generation === electorate.generation && !this.#namesLeavingNode(step)
        ? applyStep(state, step)
        : undefined;
    if (state && next) checkStep(state, next);
    state = next ?? state;
    if (state && state !== this.#state)
      this.#host.storage.writeRecord("elector", (this.#state = sharedElectorState(state)));
    this.#host.sendSynced(from, { type: "polled", serial, granted: next !== undefined, state });
  }

  /** Whether the step declares a new intent with a node that is leaving the cluster, which is refused (rule 16). */
  #namesLeavingNode(step: ElectorStep): boolean {
    const host = this.#host;
    if (step.type !== "declare" || isSameIntent(step.intent, host.view.office.intent)) return false;
    if (!nodesOf(step.intent).some((node) => host.isBarred(node))) return false;
    host.count("barred_intent_refused");
    return true;
  }
}
