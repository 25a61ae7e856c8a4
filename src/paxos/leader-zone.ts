import { higherOf, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { PaxosHost } from "./ports.js";
import { answerTimeoutMs } from "./timeouts.js";
import { latestSuccessor, mergeDeclaredIntents } from "./elector.js";
import type { ElectorState, DeclaredIntents, MessageOf, ElectorStep } from "./messages.js";
import { isElectorateQuorum, nodesOf, type Electorate } from "./quorums.js";

interface Poll {
  serial: number;
  electorate: Electorate;
  step: ElectorStep;
  granted: Map<NodeId, ElectorState>;
  /** Members that are not installed yet, and a ledger from one that is. */
  empty: Set<NodeId>;
  seed: DeclaredIntents | undefined;
  sentAtMs: number;
  done: (states: ElectorState[]) => void;
}

/**
 * The paper's section 4.3.2, by rule 9: puts one question at a time to a quorum of the electorate, wherever that has
 * moved, and moves it. A caller that meets a move under way finishes the move, then asks the successor.
 */
export class ElectorateClient {
  readonly #context: PaxosHost;
  #poll: Poll | undefined;
  /** Asks the question again from its start, of the electorate that the view names. */
  #restart: () => void = () => undefined;
  #refused: (promise: Ballot) => void = () => undefined;

  constructor(context: PaxosHost) {
    this.#context = context;
  }

  get isBusy(): boolean {
    return this.#poll !== undefined;
  }

  /** `done` gets what a quorum knows after it took `step`; `refused`, the promise that stood in the way. */
  ask(
    step: ElectorStep,
    done: (ledger: DeclaredIntents) => void,
    refused: (promise: Ballot) => void = () => undefined,
  ): void {
    this.#refused = refused;
    this.#restart = () => {
      this.#start(this.#context.view.electorate, step, (states) =>
        done(mergeDeclaredIntents(states.map(({ ledger }) => ledger))),
      );
    };
    this.#restart();
  }

  /** Moves the electorate one generation on: to `groups`, unless another successor was proposed first. */
  move(groups: NodeId[][], above: Ballot, done: () => void, refused: (promise: Ballot) => void): void {
    this.#succeed(above, done, refused, (current, ballot) => {
      // The answers bring news of the members, which may have overtaken the caller's choice.
      if (groups.flat().some((node) => this.#context.isBarred(node))) done();
      else this.#propose(current, ballot, { generation: current.generation + 1, groups });
    });
  }

  /**
   * Rule 16: has a quorum record that no successor is chosen, so that none proposed so far can be later. `done` gets
   * that quorum's ledger, or nothing if there was a move to finish instead.
   */
  seal(above: Ballot, done: (ledger?: DeclaredIntents) => void, refused: (promise: Ballot) => void): void {
    this.#succeed(above, done, refused, (current, ballot) => {
      this.#start(current, { type: "acceptSuccessor", ballot, successor: null }, (states) => {
        this.#context.count("electorate_sealed");
        done(mergeDeclaredIntents(states.map(({ ledger }) => ledger)));
      });
    });
  }

  cancel(): void {
    this.#poll = undefined;
  }

  handlePolled(from: NodeId, { serial, granted, state }: MessageOf<"polled">): void {
    const poll = this.#poll;
    if (poll?.serial !== serial || this.#isOutdated(poll)) return;
    const generation = state?.electorate.generation ?? -1;
    if (!state || generation < poll.electorate.generation) {
      poll.empty.add(from);
    } else if (generation > poll.electorate.generation) {
      // An installed elector has all that its forerunner knew, so it alone can start its fellows.
      this.#context.count("electorate_move_finished_for_another");
      this.#install(state.electorate, state.ledger);
      return;
    } else if (granted) {
      poll.seed = state.ledger;
      poll.granted.set(from, state);
    } else if (state.successor) {
      this.#context.count("electorate_move_finished_for_another");
      this.#freeze(state.electorate, state.successor);
      return;
    } else {
      this.#poll = undefined;
      this.#refused(higherOf(state.ledger.promise, state.succession.promise));
      return;
    }
    this.#seedEmpty(poll);
    if (!isElectorateQuorum(poll.electorate, (node) => poll.granted.has(node))) return;
    this.#poll = undefined;
    poll.done([...poll.granted.values()]);
  }

  tick(): void {
    const poll = this.#poll;
    if (!poll || this.#isOutdated(poll)) return;
    if (this.#context.now() - poll.sentAtMs < answerTimeoutMs(this.#context, nodesOf(poll.electorate))) return;
    const silent = nodesOf(poll.electorate).filter((node) => !poll.granted.has(node) && this.#context.isUp(node));
    this.#send(poll, silent);
  }

  /** The first phase of the succession's Paxos. `free` goes on if no successor can have been chosen. */
  #succeed(
    above: Ballot,
    done: () => void,
    refused: (promise: Ballot) => void,
    free: (current: Electorate, ballot: Ballot) => void,
  ): void {
    const current = this.#context.view.electorate;
    const ballot = this.#context.ballotAbove(above);
    this.#refused = refused;
    this.#restart = done;
    this.#start(current, { type: "prepareSuccessor", ballot }, (states) => {
      const earlier = latestSuccessor(states);
      if (earlier) this.#propose(current, ballot, earlier);
      else free(current, ballot);
    });
  }

  #propose(current: Electorate, ballot: Ballot, successor: Electorate): void {
    this.#start(current, { type: "acceptSuccessor", ballot, successor }, () => this.#freeze(current, successor));
  }

  /** Starts over if the view has learned of a later electorate than the one being asked. */
  #isOutdated(poll: Poll): boolean {
    if (this.#context.view.electorate.generation <= poll.electorate.generation) return false;
    this.#poll = undefined;
    this.#restart();
    return true;
  }

  #freeze(current: Electorate, successor: Electorate): void {
    this.#start(current, { type: "freeze", successor }, (states) => {
      this.#install(successor, mergeDeclaredIntents(states.map(({ ledger }) => ledger)));
    });
  }

  #install(successor: Electorate, ledger: DeclaredIntents): void {
    this.#start(successor, { type: "install", ledger }, () => {
      this.#context.updateView({ electorate: successor });
      this.#context.count("electorate_moved");
      this.#restart();
    });
  }

  /** A move installs only a quorum. The others are installed when a question finds them empty. */
  #seedEmpty(poll: Poll): void {
    if (!poll.seed || poll.empty.size === 0) return;
    const step = { type: "install", ledger: poll.seed } as const;
    const { electorate } = poll;
    for (const node of poll.empty) {
      this.#context.send(node, { type: "poll", serial: this.#context.nextSerial(), electorate, step });
    }
    this.#send(poll, poll.empty);
    poll.empty.clear();
  }

  #start(electorate: Electorate, step: ElectorStep, done: Poll["done"]): void {
    const serial = this.#context.nextSerial();
    this.#poll = { serial, electorate, step, granted: new Map(), empty: new Set(), seed: undefined, sentAtMs: 0, done };
    this.#send(this.#poll, nodesOf(electorate));
  }

  #send(poll: Poll, nodes: Iterable<NodeId>): void {
    const { serial, electorate, step } = poll;
    poll.sentAtMs = this.#context.now();
    for (const node of nodes) this.#context.send(node, { type: "poll", serial, electorate, step });
  }
}
