import type { Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { Source } from "./recovery/catch-up.js";
import { IntentGc } from "./intent-gc.js";
import type { PaxosHost, StateMachine } from "./ports.js";
import { ElectorateClient } from "./leader-zone.js";
import { Transfer, type TransferResult } from "./handoff.js";
import type { Replication } from "./replication.js";
import type { DeclaredIntents, Message } from "./messages.js";
import { nodesOf, type Intent } from "./quorums.js";
import type { View } from "./view.js";

/** All that a node does while it holds a ballot: it replicates, collects, and may move the partition or its electorate. */
export class Leader<Machine extends StateMachine = StateMachine> {
  readonly replication: Replication;
  /** The state that it leads. A tenure never outlives it. */
  readonly machine: Machine;
  readonly intentGc: IntentGc;
  handoff: Transfer | undefined;
  /** Why the last transfer was given up, until its starter has taken note. */
  handoffStallCause: string | undefined;
  readonly #context: PaxosHost;
  readonly #source: Source;
  readonly #mover: ElectorateClient;
  #successionPromise: Ballot;
  #announced: View;

  constructor(context: PaxosHost, leader: Replication, source: Source, machine: Machine) {
    this.replication = leader;
    this.machine = machine;
    this.intentGc = new IntentGc(context, leader);
    this.#context = context;
    this.#source = source;
    this.#mover = new ElectorateClient(context);
    this.#successionPromise = leader.term.ballot;
    this.#announced = context.view;
  }

  get isMovingElectorate(): boolean {
    return this.#mover.isBusy;
  }

  get isQuiet(): boolean {
    return !this.handoff && !this.#mover.isBusy && !this.intentGc.electorate.isBusy && this.replication.isQuiet;
  }

  /** Rules 7 and 8. The successor and the new replicas must already be among the leader's copies. */
  beginHandoff(
    successor: NodeId,
    intent: Intent,
    awaited: NodeId[] = [],
    isExpected?: (node: NodeId) => boolean,
  ): void {
    this.handoff = new Transfer(this.#context, this.replication, this.#source, {
      successor,
      intent,
      awaited,
      isExpected,
    });
    this.#context.soon(() => undefined);
  }

  /** Rule 9. It may end at another successor than `groups`, or at none, so the caller looks at the view afterwards. */
  moveElectorate(groups: NodeId[][]): void {
    const refused = (promise: Ballot): void => void (this.#successionPromise = promise);
    this.#mover.move(groups, this.#successionPromise, () => undefined, refused);
  }

  /** Rule 16. `done` gets the ledger of the quorum that took the seal. It is not called if the attempt fails. */
  closeElectorate(done: (ledger: DeclaredIntents) => void): void {
    const refused = (promise: Ballot): void => void (this.#successionPromise = promise);
    this.#mover.seal(this.#successionPromise, (ledger) => ledger && done(ledger), refused);
  }

  handle(from: NodeId, message: Message): void {
    switch (message.type) {
      case "accepted":
        return this.replication.handleAccepted(from, message);
      case "taught":
        this.#source.handleCaughtUp(from, message.applied);
        return this.replication.handleTaught(from, message);
      case "dropped":
        return this.intentGc.handleDropped(from, message);
      case "claim":
        return this.handoff?.handleClaim(from, message);
      case "polled":
        for (const call of [this.intentGc.electorate, this.#mover, this.handoff?.electorate]) {
          call?.handlePolled(from, message);
        }
        return;
      default:
    }
  }

  tick(): void {
    this.replication.tick();
    this.intentGc.electorate.tick();
    this.#mover.tick();
    this.handoff?.tick();
  }

  /** Returns how a transfer ended, if that also ends the tenure. */
  advance(): Exclude<TransferResult, { type: "stalled" }> | undefined {
    if (this.#announced !== this.#context.view) this.#announce();
    const result = this.handoff?.advance();
    this.replication.isDraining = !result && this.handoff?.isDraining === true;
    if (result?.type !== "stalled") return result;
    this.handoff = undefined;
    this.handoffStallCause = result.cause;
    return undefined;
  }

  /** The copies must know a new electorate or policy to fail over, and electors must know it to point the way. */
  #announce(): void {
    const electors = new Set([...nodesOf(this.#announced.electorate), ...nodesOf(this.#context.view.electorate)]);
    this.#announced = this.#context.view;
    this.replication.resendView();
    for (const node of electors) if (!this.replication.copies.has(node)) this.#context.send(node, { type: "hint" });
  }
}
