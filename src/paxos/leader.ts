import type { StateMachine } from "../kv/state-machine.js";
import type { Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { Source } from "./recovery/catch-up.js";
import { IntentGc } from "./intent-gc.js";
import type { PaxosHost } from "./ports.js";
import { ElectorateCall } from "./leader-zone.js";
import { Transfer, type TransferResult } from "./handoff.js";
import type { Replication } from "./replication.js";
import type { Ledger, Message } from "./messages.js";
import { nodesOf, type Intent } from "./quorums.js";
import type { View } from "./view.js";

/** All that a node does while it holds a ballot: it replicates, collects, and may move the partition or its electorate. */
export class Leader {
  readonly leader: Replication;
  /** The state that it leads. A tenure never outlives it. */
  readonly machine: StateMachine;
  readonly collection: IntentGc;
  transfer: Transfer | undefined;
  /** Why the last transfer was given up, until its starter has taken note. */
  stalled: string | undefined;
  readonly #context: PaxosHost;
  readonly #source: Source;
  readonly #mover: ElectorateCall;
  #successionPromise: Ballot;
  #announced: View;

  constructor(context: PaxosHost, leader: Replication, source: Source, machine: StateMachine) {
    this.leader = leader;
    this.machine = machine;
    this.collection = new IntentGc(context, leader);
    this.#context = context;
    this.#source = source;
    this.#mover = new ElectorateCall(context);
    this.#successionPromise = leader.term.ballot;
    this.#announced = context.view;
  }

  get isMovingElectorate(): boolean {
    return this.#mover.busy;
  }

  get isQuiet(): boolean {
    return !this.transfer && !this.#mover.busy && !this.collection.electorate.busy && this.leader.isQuiet;
  }

  /** Rules 7 and 8. The successor and the new replicas must already be among the leader's copies. */
  beginTransfer(
    successor: NodeId,
    intent: Intent,
    awaited: NodeId[] = [],
    isExpected?: (node: NodeId) => boolean,
  ): void {
    this.transfer = new Transfer(this.#context, this.leader, this.#source, { successor, intent, awaited, isExpected });
    this.#context.soon(() => undefined);
  }

  /** Rule 9. It may end at another successor than `groups`, or at none, so the caller looks at the view afterwards. */
  moveElectorate(groups: NodeId[][]): void {
    const refused = (promise: Ballot): void => void (this.#successionPromise = promise);
    this.#mover.move(groups, this.#successionPromise, () => undefined, refused);
  }

  /** Rule 16. `done` gets the ledger of the quorum that took the seal. It is not called if the attempt fails. */
  seal(done: (ledger: Ledger) => void): void {
    const refused = (promise: Ballot): void => void (this.#successionPromise = promise);
    this.#mover.seal(this.#successionPromise, (ledger) => ledger && done(ledger), refused);
  }

  handle(from: NodeId, message: Message): void {
    switch (message.type) {
      case "accepted":
        return this.leader.handleAccepted(from, message);
      case "taught":
        this.#source.handleCaughtUp(from, message.applied);
        return this.leader.handleTaught(from, message);
      case "dropped":
        return this.collection.handleDropped(from, message);
      case "claim":
        return this.transfer?.handleClaim(from, message);
      case "polled":
        for (const call of [this.collection.electorate, this.#mover, this.transfer?.electorate]) {
          call?.handlePolled(from, message);
        }
        return;
      default:
    }
  }

  tick(): void {
    this.leader.tick();
    this.collection.electorate.tick();
    this.#mover.tick();
    this.transfer?.tick();
  }

  /** Returns how a transfer ended, if that also ends the tenure. */
  advance(): Exclude<TransferResult, { type: "stalled" }> | undefined {
    if (this.#announced !== this.#context.view) this.#announce();
    const result = this.transfer?.advance();
    this.leader.isDraining = !result && this.transfer?.isDraining === true;
    if (result?.type !== "stalled") return result;
    this.transfer = undefined;
    this.stalled = result.cause;
    return undefined;
  }

  /** The copies must know a new electorate or policy to fail over, and electors must know it to point the way. */
  #announce(): void {
    const electors = new Set([...nodesOf(this.#announced.electorate), ...nodesOf(this.#context.view.electorate)]);
    this.#announced = this.#context.view;
    this.leader.reintroduce();
    for (const node of electors) if (!this.leader.copies.has(node)) this.#context.send(node, { type: "hint" });
  }
}
