import type { NodeId } from "../model/node-id.js";
import type { PaxosHost } from "./ports.js";
import { answerTimeoutMs } from "./timeouts.js";
import { ElectorateClient } from "./leader-zone.js";
import type { Replication } from "./replication.js";
import type { MessageOf } from "./messages.js";

/**
 * The paper's section 4.3.4, by rules 5 and 6: a leader collects the intents before its own, then has the nodes that
 * are no longer needed drop their copies.
 *
 * The paper collects once one node has accepted a proposal of the new leader. The chosen values may then still be on
 * the old intent alone, where no later election would look.
 */
export class IntentGc {
  readonly electorate: ElectorateClient;
  /** The nodes that were last found to owe a drop. */
  pendingDrops: NodeId[] = [];
  readonly #context: PaxosHost;
  readonly #leader: Replication;
  /** For each node that has dropped its copy, the version of the settings under which it did. */
  readonly #dropped = new Map<NodeId, number>();
  #dropSent = { version: -1, atMs: -Infinity };

  constructor(context: PaxosHost, leader: Replication) {
    this.#context = context;
    this.#leader = leader;
    this.electorate = new ElectorateClient(context);
  }

  /** Raises the floor to the leader's ballot, if that is safe by now and still to do. */
  maybeCollect(): void {
    const { term } = this.#leader;
    if (term.floorRaised || this.electorate.isBusy || !this.#leader.inheritedIsDurable) return;
    this.electorate.ask({ type: "raiseFloor", ballot: term.ballot }, () => {
      term.floorRaised = true;
      term.earlier = [];
      this.#context.count("floor_raised");
    });
  }

  /** Tells the floor to an elector that missed it. */
  remind(elector: NodeId): void {
    const { term } = this.#leader;
    if (!term.floorRaised) return;
    const { electorate } = this.#context.view;
    const step = { type: "raiseFloor", ballot: term.ballot } as const;
    this.#context.send(elector, { type: "poll", serial: this.#context.nextSerial(), electorate, step });
  }

  /** Asks `nodes` to drop their copies, and returns those that have done so under this `version` of the settings. */
  dropCopies(nodes: NodeId[], version: number): NodeId[] {
    const { term } = this.#leader;
    if (!term.floorRaised) return [];
    const now = this.#context.now();
    this.pendingDrops = nodes.filter((node) => this.#dropped.get(node) !== version);
    const waiting = this.pendingDrops.filter((node) => this.#context.isUp(node));
    if (
      version !== this.#dropSent.version ||
      now - this.#dropSent.atMs >= 2 * answerTimeoutMs(this.#context, waiting)
    ) {
      this.#dropSent = { version, atMs: now };
      for (const node of waiting) this.#context.send(node, { type: "drop", floor: term.ballot, version });
    }
    return nodes.filter((node) => this.#dropped.get(node) === version);
  }

  /** Whether a node that the leader teaches has dropped its copy under this `version`, and so takes nothing under it. */
  hasDroppedLearner(version: number): boolean {
    if (this.#dropped.size === 0) return false;
    for (const [node, { isAcceptor: accepts }] of this.#leader.copies)
      if (!accepts && this.#dropped.get(node) === version) return true;
    return false;
  }

  handleDropped(from: NodeId, { version }: MessageOf<"dropped">): void {
    this.#dropped.set(from, Math.max(version, this.#dropped.get(from) ?? 0));
  }
}
