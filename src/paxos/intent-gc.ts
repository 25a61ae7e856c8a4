/**
 * Section 4.3.4 and Algorithm 3, the garbage collection of intents (rules 5 and 6). `IntentGc` is the leader's side,
 * `collectIntents` the elector's, and `handleDrop` that of a replica whose intent is collected.
 *
 * The paper: a collector polls the acceptors for the highest ballot P under which any has accepted a proposal (lines
 * 4-7), and sends P to all nodes (line 8). They remove the intents below P. Here P is called the GC ballot, and `floor`
 * in messages and on disk.
 *
 *     Algorithm 3                      here
 *     4-7  find P                      the leader's own ballot, once `isSafeToCollect`
 *     8    propagate P                 `maybeCollect`, which the host calls after each step, and `resendGcBallot`
 *          remove the intents below P  `collectIntents`
 *
 * Departures:
 * - The condition is stronger: see `isSafeToCollect`. Theorem 3 shows that an intent below P accepts nothing new. But the
 *   values that it chose earlier may still be on its replicas alone, where no later election would look. The scenario
 *   "loses an acknowledged write under the paper's rule" shows that loss.
 * - The leader collects, and not a separate process, because only the leader knows when the condition holds.
 * - P goes to the electorate, as no other node stores intents.
 * - Afterwards the old replicas delete their copies. The paper does not say what becomes of them. The order to do so
 *   carries the version of the settings, the replicated list of the nodes that may hold a copy. So a late order cannot
 *   delete a copy that is needed again.
 */
import type { NodeId } from "../model/node-id.js";
import type { Acceptor } from "./acceptor.js";
import { isAbove, type Ballot } from "./ballot.js";
import { mergeDeclaredIntents } from "./declared-intents.js";
import { ElectorateClient } from "./leader-zone.js";
import type { Log } from "./log.js";
import type { DeclaredIntents, MessageOf } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import type { Replication } from "./replication.js";
import { answerTimeoutMs } from "./timeouts.js";

/**
 * The elector's side: removes the intents below `gcBallot`, and raises its promise to it so that none is declared
 * again. Returns `list` itself if its GC ballot is as high.
 */
export function collectIntents(list: DeclaredIntents, gcBallot: Ballot): DeclaredIntents {
  if (!isAbove(gcBallot, list.floor)) return list;
  return mergeDeclaredIntents([list, { promise: gcBallot, floor: gcBallot, intents: [] }]);
}

/**
 * The old replica's side: deletes this node's copy and tells the leader (rule 6). Returns false if the copy may be
 * needed again, because the node has seen later settings or promised a higher ballot.
 */
export function handleDrop(
  host: PaxosHost,
  log: Log,
  acceptor: Acceptor,
  leader: NodeId,
  drop: MessageOf<"drop">,
): boolean {
  const { floor: gcBallot, version } = drop;
  if ((log.machine?.settingsVersion ?? 0) > version || !acceptor.dropCopy(leader, gcBallot, version)) return false;
  host.sendSynced(leader, { type: "dropped", version });
  return true;
}

/** The leader's side: collects the intents below its ballot, then has unneeded nodes delete their copies. */
export class IntentGc {
  readonly replication: Replication;
  readonly electorate: ElectorateClient;
  /** The nodes that had not yet dropped their copies at the last `dropCopies`. */
  pendingDrops: NodeId[] = [];
  readonly #host: PaxosHost;
  /** For each node that has dropped its copy, the version of the settings under which it did. */
  readonly #dropped = new Map<NodeId, number>();
  #dropSent = { version: -1, atMs: -Infinity };

  constructor(host: PaxosHost, replication: Replication) {
    this.#host = host;
    this.replication = replication;
    this.electorate = new ElectorateClient(host);
  }

  /**
   * Whether every slot of earlier leaders is on the disks of a write quorum of this leader's intent, acknowledged under
   * its ballot (rule 5). From then on, an election that asks only this intent finds every chosen value.
   */
  get isSafeToCollect(): boolean {
    return this.replication.quorumMatchedSlot >= this.replication.lastInheritedSlot;
  }

  /** Makes the leader's ballot the GC ballot, if that is safe by now and not yet done. */
  maybeCollect(): void {
    const { term } = this.replication;
    if (term.floorRaised || this.electorate.isBusy || !this.isSafeToCollect) return;
    this.electorate.ask({ type: "raiseFloor", ballot: term.ballot }, () => {
      term.floorRaised = true;
      term.earlier = [];
      this.#host.count("floor_raised");
    });
  }

  /** Sends the GC ballot to an elector that missed it. */
  resendGcBallot(elector: NodeId): void {
    const { term } = this.replication;
    if (!term.floorRaised) return;
    const { electorate } = this.#host.view;
    const step = { type: "raiseFloor", ballot: term.ballot } as const;
    this.#host.send(elector, { type: "poll", serial: this.#host.nextSerial(), electorate, step });
  }

  /** Asks `nodes` to drop their copies, and returns those that have done so under this `version` of the settings. */
  dropCopies(nodes: NodeId[], version: number): NodeId[] {
    const { term } = this.replication;
    if (!term.floorRaised) return [];
    const now = this.#host.now();
    this.pendingDrops = nodes.filter((node) => this.#dropped.get(node) !== version);
    const waiting = this.pendingDrops.filter((node) => this.#host.isUp(node));
    if (version !== this.#dropSent.version || now - this.#dropSent.atMs >= 2 * answerTimeoutMs(this.#host, waiting)) {
      this.#dropSent = { version, atMs: now };
      for (const node of waiting) this.#host.send(node, { type: "drop", floor: term.ballot, version });
    }
    return nodes.filter((node) => this.#dropped.get(node) === version);
  }

  /** Whether a learner has dropped its copy under this `version`. It then takes no values until the version rises. */
  hasDroppedLearner(version: number): boolean {
    if (this.#dropped.size === 0) return false;
    for (const { node, isAcceptor } of this.replication.copies)
      if (!isAcceptor && this.#dropped.get(node) === version) return true;
    return false;
  }

  handleDropped(from: NodeId, { version }: MessageOf<"dropped">): void {
    this.#dropped.set(from, Math.max(version, this.#dropped.get(from) ?? 0));
  }
}
