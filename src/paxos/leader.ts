/** A node that has a term: `LeaderElect` while it catches up, and then `Leader`. */
import type { Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { CatchUp } from "./recovery/catch-up.js";
import type { Inheritance } from "./leader-election.js";
import type { Log } from "./log.js";
import { IntentGc } from "./intent-gc.js";
import type { PaxosHost, StateMachine } from "./ports.js";
import { ElectorateClient } from "./leader-zone.js";
import { Handoff, type HandoffResult } from "./handoff.js";
import type { Replication } from "./replication.js";
import type { DeclaredIntents, Message } from "./messages.js";
import { nodesOf, type Intent } from "./quorums.js";
import type { View } from "./view.js";

/** A node that has won or been handed a term, and copies the chosen prefix that it lacks before it may serve. */
export class LeaderElect {
  readonly inheritance: Inheritance;
  readonly #host: PaxosHost;
  readonly #log: Log;
  readonly #catchUp: CatchUp;

  constructor(host: PaxosHost, log: Log, catchUp: CatchUp, inheritance: Inheritance) {
    this.inheritance = inheritance;
    this.#host = host;
    this.#log = log;
    this.#catchUp = catchUp;
    if (this.isReady) return;
    catchUp.cancel();
    catchUp.start(inheritance.source);
  }

  get isReady(): boolean {
    return this.#log.machine !== undefined && this.#log.applied >= this.inheritance.term.chosen;
  }

  /** Whether catching up has failed: its source died, or dropped its data for a later leader. */
  get hasFailed(): boolean {
    return !this.isReady && (!this.#catchUp.isBusy || !this.#host.isUp(this.inheritance.source));
  }
}

/** What a node does while it leads: it replicates, collects intents, and may move the partition or its electorate. */
export class Leader<Machine extends StateMachine = StateMachine> {
  readonly replication: Replication;
  /** The applied state. If a snapshot replaces it, the node stops leading. */
  readonly machine: Machine;
  handoff: Handoff | undefined;
  /** Why the last handoff was given up. The caller that began the handoff clears this. */
  handoffStallCause: string | undefined;
  /**
   * Set during a move that is one of many, to save messages at the risk of a resend. Polls go to just a quorum of the electors,
   * replicas that have answered are not asked again, and a changed view waits for the next proposal.
   */
  isThrifty = false;
  readonly #host: PaxosHost;
  #intentGc: IntentGc | undefined;
  #electorateMover: ElectorateClient | undefined;
  #successionPromise: Ballot;
  #announcedView: View;

  constructor(host: PaxosHost, replication: Replication, machine: Machine) {
    this.replication = replication;
    this.machine = machine;
    this.#host = host;
    this.#successionPromise = replication.term.ballot;
    this.#announcedView = host.view;
  }

  /** Built at its first use, and kept until `dropIntentGc`. */
  get intentGc(): IntentGc {
    return (this.#intentGc ??= new IntentGc(this.#host, this.replication));
  }

  get hasIntentGc(): boolean {
    return this.#intentGc !== undefined;
  }

  get isMovingElectorate(): boolean {
    return this.#electorateMover?.isBusy ?? false;
  }

  get isQuiet(): boolean {
    return !this.handoff && !this.isMovingElectorate && !this.#intentGc?.electorate.isBusy && this.replication.isQuiet;
  }

  /** Whether it only replicates, so that `advance` has nothing to do. */
  get isSteady(): boolean {
    if (this.handoff || this.#electorateMover || this.#intentGc) return false;
    return this.#announcedView === this.#host.view && !this.replication.isDraining;
  }

  /** Forgets which nodes have dropped their copies. Call it once no copy is left to drop. */
  dropIntentGc(): void {
    if (!this.#intentGc?.electorate.isBusy) this.#intentGc = undefined;
  }

  /** Begins a handoff (`handoff.ts`). The successor and the new replicas must already be acceptors or learners. */
  beginHandoff(
    successor: NodeId,
    intent: Intent,
    awaited: NodeId[] = [],
    isExpected?: (node: NodeId) => boolean,
  ): void {
    this.handoff = new Handoff(this.#host, this.replication, {
      successor,
      intent,
      awaited,
      isExpected,
      isThrifty: this.isThrifty,
    });
    this.#host.soon(() => undefined);
  }

  /** Moves the electorate (`ElectorateClient.move`). The move may fail or end elsewhere, so check the view afterwards. */
  moveElectorate(groups: NodeId[][], moved: (declared: DeclaredIntents) => void = () => undefined): void {
    const refused = (promise: Ballot): void => void (this.#successionPromise = promise);
    this.#openMover().move(groups, this.#successionPromise, moved, refused);
  }

  /**
   * Rules out every successor of the electorate that is proposed and not chosen, so that a node can leave (rule 16).
   * `done` gets the intents of the quorum that agreed. It is not called if the attempt fails.
   */
  closeElectorate(done: (declared: DeclaredIntents) => void): void {
    const refused = (promise: Ballot): void => void (this.#successionPromise = promise);
    this.#openMover().closeSuccession(this.#successionPromise, (declared) => declared && done(declared), refused);
  }

  handle(from: NodeId, message: Message): void {
    switch (message.type) {
      case "accepted":
        return this.replication.handleAccepted(from, message);
      case "taught":
        return this.replication.handleLearned(from, message);
      case "dropped":
        return this.intentGc.handleDropped(from, message);
      case "claim":
        return this.handoff?.handleClaim(from, message);
      case "polled":
        for (const client of [this.#intentGc?.electorate, this.#electorateMover, this.handoff?.electorate]) {
          client?.handlePolled(from, message);
        }
        return;
      default:
    }
  }

  tick(): void {
    this.replication.tick();
    this.#intentGc?.electorate.tick();
    this.#electorateMover?.tick();
    this.handoff?.tick();
  }

  /** Advances the handoff. Returns its result if that ends this node's term. */
  advance(): Exclude<HandoffResult, { type: "stalled" }> | undefined {
    if (this.#announcedView !== this.#host.view) this.#announce();
    if (!this.isMovingElectorate) this.#electorateMover = undefined;
    const result = this.handoff?.advance();
    this.replication.isDraining = !result && this.handoff?.isDraining === true;
    if (result?.type !== "stalled") return result;
    this.handoff = undefined;
    this.handoffStallCause = result.cause;
    return undefined;
  }

  #openMover(): ElectorateClient {
    this.#electorateMover ??= new ElectorateClient(this.#host);
    this.#electorateMover.isThrifty = this.isThrifty;
    return this.#electorateMover;
  }

  /** Sends out a changed view. The copies need it to fail over, and the electors to redirect candidates. */
  #announce(): void {
    const electors = new Set([...nodesOf(this.#announcedView.electorate), ...nodesOf(this.#host.view.electorate)]);
    this.#announcedView = this.#host.view;
    if (this.isThrifty) this.replication.resendViewLater();
    else this.replication.resendView();
    for (const node of electors) if (!this.replication.progressOf(node)) this.#host.send(node, { type: "hint" });
  }
}
