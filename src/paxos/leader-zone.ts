/**
 * Section 4.3.2 and Algorithm 2, Leader Zone quorums and their move (rule 9). The Leader Zone is called the electorate
 * here, since the other election modes use the same code. The functions are an elector's side, and `ElectorateClient` is
 * the side of a node that asks or moves the electorate.
 *
 * The paper: candidates ask a majority of one zone, so their quorums intersect. That zone moves in three steps. Here
 * each move makes a new generation of the electorate, called the successor. Generation 0, the initial Leader Zone, is
 * fixed when the partition is created.
 *
 *     the paper                                     an elector                  the node that moves it
 *     step 1  choose one next zone, by Paxos        `prepareSuccessor`,         `#prepareSuccessor`,
 *                                                   `acceptSuccessor`           `#proposeSuccessor`
 *     step 2  the old zone hands over its intents   `freeze`                    `#freeze`
 *             and records no more
 *             a majority of the new zone has them   `maybeInstall`              `#install`
 *     step 3  announce the new zone                                             `updateView` in `#install`
 *     Algorithm 2, lines 5-10: follow a move                                    `handlePolled`, `#maybeRestart`
 *
 * The announcement of step 3 is lazy, as in the paper: messages carry their sender's view, which names the electorate
 * (`view.ts`). A candidate that has missed it learns the successor from a frozen elector.
 *
 * Departures:
 * - Only a leader begins a move (`Leader.moveElectorate`), though any candidate can finish one.
 * - There is no transition in which a candidate needs majorities of both zones (lines 5-7). Whoever meets a frozen
 *   elector finishes the move, and then asks only the new zone. So a move also ends if the node that began it dies.
 * - The Leader Zone Instance is not one log. Each generation runs single-decree Paxos to choose its own successor.
 * - A leader can close the choice without moving, so that a node can leave the cluster (`closeSuccession`).
 */
import type { NodeId } from "../model/node-id.js";
import { compareBallots, higherOf, isAbove, noBallot, type Ballot } from "./ballot.js";
import { mergeDeclaredIntents } from "./declared-intents.js";
import type { DeclaredIntents, ElectorState, ElectorStep, MessageOf } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { isElectorateQuorum, nodesOf, type Electorate } from "./quorums.js";
import { answerTimeoutMs } from "./timeouts.js";

/** Step 1, phase 1 of Paxos. Returns the elector's new state, or undefined if it has promised a higher ballot. */
export function prepareSuccessor(state: ElectorState, ballot: Ballot): ElectorState | undefined {
  if (isAbove(state.succession.promise, ballot)) return undefined;
  return { ...state, succession: { ...state.succession, promise: ballot } };
}

/** Step 1, phase 2 of Paxos. Returns the elector's new state, or undefined if it has promised a higher ballot. */
export function acceptSuccessor(
  state: ElectorState,
  ballot: Ballot,
  successor: Electorate | null,
): ElectorState | undefined {
  if (isAbove(state.succession.promise, ballot)) return undefined;
  return { ...state, succession: { promise: ballot, accepted: { ballot, successor } } };
}

/** Step 2 at an old elector. From now on it records no intent, and its answers name the successor. */
export function freeze(state: ElectorState, successor: Electorate): ElectorState {
  return state.successor ? state : { ...state, successor };
}

/**
 * Step 2 at a new elector. It joins a later generation only by `install`, which brings the intents of the one before,
 * and grants nothing until then. Generation 0 inherits only the `first` intents (rule 18), so any step starts it.
 */
export function maybeInstall(
  state: ElectorState | null,
  electorate: Electorate,
  step: ElectorStep,
  first: DeclaredIntents,
): ElectorState | null {
  if (state && state.electorate.generation >= electorate.generation) return state;
  if (step.type !== "install" && electorate.generation > 0) return state;
  const ledger = step.type === "install" ? step.ledger : first;
  return { electorate, ledger, succession: { promise: noBallot, accepted: null }, successor: null };
}

/**
 * The successor that these electors have accepted under the highest ballot. Null if none, or if that closed the choice.
 */
export function latestSuccessor(states: ElectorState[]): Electorate | null {
  const accepted = states.flatMap(({ succession }) => succession.accepted ?? []);
  return accepted.sort((a, b) => compareBallots(a.ballot, b.ballot)).at(-1)?.successor ?? null;
}

function intentsOf(states: ElectorState[]): DeclaredIntents {
  return mergeDeclaredIntents(states.map(({ ledger }) => ledger));
}

type Moved = (declared: DeclaredIntents) => void;

/** How often a poll installs electors before it waits for its timer. If every install is lost, each answer would bring another. */
const installsPerWait = 8;

/** One step that is being sent to an electorate, and the answers so far. */
interface Poll {
  serial: number;
  electorate: Electorate;
  step: ElectorStep;
  granted: Map<NodeId, ElectorState>;
  /** The electors that are not installed yet, and the intents of one that is. */
  uninstalled: Set<NodeId>;
  intentsToInstall: DeclaredIntents | undefined;
  installsLeft: number;
  sentAtMs: number;
  done: (states: ElectorState[]) => void;
}

/**
 * Sends one step at a time to a quorum of the electorate, wherever that has moved, and can move it. If it meets a move
 * under way, it finishes the move and then asks the successor.
 */
export class ElectorateClient {
  /** While this is set, a step goes to just a quorum at first, and to the other electors only if that does not answer. */
  isThrifty = false;
  readonly #host: PaxosHost;
  #poll: Poll | undefined;
  /** Asks the question again from its start, of the electorate that the view names. */
  #restart: () => void = () => undefined;
  #refused: (promise: Ballot) => void = () => undefined;

  constructor(host: PaxosHost) {
    this.#host = host;
  }

  get isBusy(): boolean {
    return this.#poll !== undefined;
  }

  /** Sends `step`. `done` gets the merged intents of a quorum that took it, or `refused` the promise in its way. */
  ask(
    step: ElectorStep,
    done: (declared: DeclaredIntents) => void,
    refused: (promise: Ballot) => void = () => undefined,
  ): void {
    this.#refused = refused;
    this.#restart = () => {
      this.#start(this.#host.view.electorate, step, (states) => done(intentsOf(states)));
    };
    this.#restart();
  }

  /**
   * Moves the electorate one generation on: to `groups`, unless another successor was proposed first. Step 1 uses a
   * ballot higher than `above`. The electorate may end up elsewhere, so check the view.
   *
   * `moved` is called only if this node was the first to propose the successor, and has installed it. Whoever hears of
   * that successor then also has this node's membership, which is all that closing achieves (rule 16). It gets the intents
   * that the old quorum and the new one have.
   */
  move(groups: NodeId[][], above: Ballot, moved: Moved, refused: (promise: Ballot) => void): void {
    this.#prepareSuccessor(
      above,
      () => undefined,
      refused,
      (current, ballot) => {
        // The answers carry the latest membership, in which one of the chosen nodes may be leaving.
        if (groups.flat().some((node) => this.#host.isBarred(node))) return;
        this.#proposeSuccessor(current, ballot, { generation: current.generation + 1, groups }, moved);
      },
    );
  }

  /**
   * Has a quorum accept "no successor" under a new ballot. A successor that only a minority had accepted can then never
   * be chosen, so its nodes may leave the cluster (rule 16). A later move is still possible.
   *
   * `done` gets that quorum's intents, or nothing if there was a move to finish instead.
   */
  closeSuccession(above: Ballot, done: (declared?: DeclaredIntents) => void, refused: (promise: Ballot) => void): void {
    this.#prepareSuccessor(above, done, refused, (current, ballot) => {
      this.#start(current, { type: "acceptSuccessor", ballot, successor: null }, (states) => {
        this.#host.count("electorate_sealed");
        done(intentsOf(states));
      });
    });
  }

  cancel(): void {
    this.#poll = undefined;
  }

  handlePolled(from: NodeId, { serial, granted, state }: MessageOf<"polled">): void {
    const poll = this.#poll;
    if (poll?.serial !== serial || this.#maybeRestart(poll)) return;
    const generation = state?.electorate.generation ?? -1;
    if (!state || generation < poll.electorate.generation) {
      poll.uninstalled.add(from);
    } else if (generation > poll.electorate.generation) {
      // An installed elector has all the intents of the generation before, so its list is enough to install the others.
      this.#host.count("electorate_move_finished_for_another");
      this.#install(state.electorate, state.ledger);
      return;
    } else if (granted) {
      poll.intentsToInstall = state.ledger;
      poll.granted.set(from, state);
    } else if (state.successor) {
      this.#host.count("electorate_move_finished_for_another");
      this.#freeze(state.electorate, state.successor);
      return;
    } else {
      this.#poll = undefined;
      this.#refused(higherOf(state.ledger.promise, state.succession.promise));
      return;
    }
    this.#installMissing(poll);
    if (!isElectorateQuorum(poll.electorate, (node) => poll.granted.has(node))) return;
    this.#poll = undefined;
    poll.done([...poll.granted.values()]);
  }

  tick(): void {
    const poll = this.#poll;
    if (!poll || this.#maybeRestart(poll)) return;
    if (this.#host.now() - poll.sentAtMs < answerTimeoutMs(this.#host, nodesOf(poll.electorate))) return;
    const silent = nodesOf(poll.electorate).filter((node) => !poll.granted.has(node) && this.#host.isUp(node));
    poll.installsLeft = installsPerWait;
    this.#send(poll, silent);
  }

  /** Phase 1 of step 1. Finishes the move to a successor that may be chosen already, or else calls `proceed`. */
  #prepareSuccessor(
    above: Ballot,
    done: () => void,
    refused: (promise: Ballot) => void,
    proceed: (current: Electorate, ballot: Ballot) => void,
  ): void {
    const current = this.#host.view.electorate;
    const ballot = this.#host.ballotAbove(above);
    this.#refused = refused;
    this.#restart = done;
    this.#start(current, { type: "prepareSuccessor", ballot }, (states) => {
      const earlier = latestSuccessor(states);
      if (earlier) this.#proposeSuccessor(current, ballot, earlier);
      else proceed(current, ballot);
    });
  }

  #proposeSuccessor(current: Electorate, ballot: Ballot, successor: Electorate, moved?: Moved): void {
    this.#start(current, { type: "acceptSuccessor", ballot, successor }, () => this.#freeze(current, successor, moved));
  }

  /** Starts over if the view names a later electorate than the one being asked. Returns whether it did. */
  #maybeRestart(poll: Poll): boolean {
    if (this.#host.view.electorate.generation <= poll.electorate.generation) return false;
    this.#poll = undefined;
    this.#restart();
    return true;
  }

  #freeze(current: Electorate, successor: Electorate, moved?: Moved): void {
    this.#start(current, { type: "freeze", successor }, (states) => {
      this.#install(successor, intentsOf(states), moved);
    });
  }

  #install(successor: Electorate, ledger: DeclaredIntents, moved?: Moved): void {
    this.#start(successor, { type: "install", ledger }, (states) => {
      this.#host.updateView({ electorate: successor });
      this.#host.count("electorate_moved");
      moved?.(mergeDeclaredIntents([ledger, intentsOf(states)]));
      this.#restart();
    });
  }

  /** A move waits for only a quorum of the new electors. This installs the others when a later poll finds them out. */
  #installMissing(poll: Poll): void {
    if (!poll.intentsToInstall || poll.uninstalled.size === 0 || poll.installsLeft === 0) return;
    poll.installsLeft--;
    const step = { type: "install", ledger: poll.intentsToInstall } as const;
    const { electorate } = poll;
    for (const node of poll.uninstalled) {
      this.#host.send(node, { type: "poll", serial: this.#host.nextSerial(), electorate, step });
    }
    this.#send(poll, poll.uninstalled);
    poll.uninstalled.clear();
  }

  #start(electorate: Electorate, step: ElectorStep, done: Poll["done"]): void {
    const serial = this.#host.nextSerial();
    this.#poll = {
      serial,
      electorate,
      step,
      granted: new Map(),
      uninstalled: new Set(),
      intentsToInstall: undefined,
      installsLeft: installsPerWait,
      sentAtMs: 0,
      done,
    };
    const asksAll = !this.isThrifty || step.type === "install";
    this.#send(this.#poll, asksAll ? nodesOf(electorate) : this.#cheapestQuorum(electorate));
  }

  /** This node, and then the nearest electors that are up, until they are a quorum. Those that are leaving come last. */
  #cheapestQuorum(electorate: Electorate): NodeId[] {
    const host = this.#host;
    const cost = (node: NodeId): number => (node === host.self ? -1 : host.rttMs(node) + Number(host.isBarred(node)));
    const picked: NodeId[] = [];
    for (const node of nodesOf(electorate).sort((a, b) => cost(a) - cost(b))) {
      if (host.isUp(node)) picked.push(node);
      if (isElectorateQuorum(electorate, (each) => picked.includes(each))) break;
    }
    return picked;
  }

  #send(poll: Poll, nodes: Iterable<NodeId>): void {
    const { serial, electorate, step } = poll;
    poll.sentAtMs = this.#host.now();
    for (const node of nodes) this.#host.send(node, { type: "poll", serial, electorate, step });
  }
}
