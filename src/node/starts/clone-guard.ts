import type { Topology } from "../../cluster/topology.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { Envelope, ItemOf, Phase, Verdict } from "../../wire/envelopes.js";
import type { Equipment } from "../local.js";
import { explainRefusal } from "../membership/non-member.js";
import { conflictWithOwnName, type StartWithHistory } from "./history.js";
import type { OwnStart } from "./own-start.js";
import { PeerStarts } from "./peer-starts.js";
import { StartCheck } from "./start-check.js";

/** A process that has stopped says so this often, and its peers report it for a few times as long. */
const remindEveryMs = 1000;
const reportedForMs = 3500;

export interface GuardEvents {
  /** This process must stop serving. */
  refused(): void;
  /** This process has synced a commit that a copy of its disk lacks, and every zone must hear so at once. */
  advanced(): void;
}

/**
 * Rule 12: keeps clones and old copies of a disk out of the cluster. It decides which of the peers' envelopes count, tells
 * a process that it must not serve, and stops this one if it is told so.
 */
export class CloneGuard {
  /** Why this process must not serve, once it has been refused. */
  refusal: string | undefined;
  readonly #has: Equipment;
  readonly #own: OwnStart;
  readonly #peers: PeerStarts;
  readonly #events: GuardEvents;
  /** When a refused process was last heard under each member's name. */
  readonly #refusedAtMs = new Map<NodeId, number>();
  #topology: Topology;
  #phase: Phase = "checking";
  #check: StartCheck | undefined;
  #checked: (() => void) | undefined;
  #cancelReminder = (): void => undefined;

  constructor(has: Equipment, own: OwnStart, topology: Topology, events: GuardEvents) {
    this.#has = has;
    this.#own = own;
    this.#topology = topology;
    this.#events = events;
    this.#peers = new PeerStarts(has.store, has.clock, has.tuning);
    has.store.addToCommits(() => this.#peers.dueRow());
  }

  /** The members under whose name a refused process runs. */
  get refusedNames(): string[] {
    const now = this.#has.clock.monotonicMs();
    return [...this.#refusedAtMs].filter(([, atMs]) => now - atMs < reportedForMs).map(([node]) => nameOf(node));
  }

  follow(topology: Topology): void {
    this.#topology = topology;
    this.#peers.retain((node) => topology.has(node));
    for (const node of this.#refusedAtMs.keys()) if (!topology.has(node)) this.#refusedAtMs.delete(node);
  }

  /** Asks the peers, and calls `done` when this start may serve or has been refused. The start must be synced. */
  check(done: () => void): void {
    this.#checked = done;
    if (this.#own.refusal !== null) {
      this.#stop(this.#own.refusal);
      return;
    }
    this.#enter("checking");
    const pass = (isCleared: boolean): void => {
      this.#check = undefined;
      this.beginServing();
      this.#has.observer.count(isCleared ? "start_cleared" : "start_unanswered");
      this.#endCheck();
    };
    this.#check = new StartCheck(this.#has, this.#topology, () => this.#announce(), pass);
    this.#check.begin();
  }

  /** For a node that serves already as the cluster reaches version 2, or that is there as the cluster is made. */
  beginServing(): void {
    if (this.refusal === undefined) this.#enter("serving");
  }

  /** Takes what an envelope of this cluster says about starts. Returns whether the rest of it may be handled. */
  admit(envelope: Envelope): boolean {
    const { from, boot, start, items } = envelope;
    if (this.refusal !== undefined) return false;
    if (from === this.#has.self && envelope.to !== null) return true;
    if (!this.#topology.has(from)) return true;
    for (const item of items) {
      if (item.kind === "verdict") this.#handleVerdict(from, item);
      if (!start || (item.kind !== "verdict" && item.kind !== "pulse") || !item.earlier) continue;
      const phase = item.kind === "pulse" ? (item.phase ?? "serving") : "serving";
      this.#handleStart(from, { boot, token: start[0], synced: start[1], earlier: item.earlier }, phase, item.kind);
      if (phase !== "serving" || from === this.#has.self) return false;
    }
    if (this.#phase !== "serving") return false;
    const [first] = items;
    const isUp = first?.kind !== "pulse" || first.healthy;
    return start ? this.#peers.isCurrent(from, boot, start[0], start[1], isUp) : !this.#peers.knows(from);
  }

  close(): void {
    this.#check?.cancel();
    this.#check = undefined;
    this.#cancelReminder();
  }

  #handleStart(from: NodeId, start: StartWithHistory, phase: Phase, carrier: "pulse" | "verdict"): void {
    if (phase === "refused") this.#noteRefused(from, start.token);
    else if (from === this.#has.self) this.#handleOwnName(start, phase);
    else {
      const verdict =
        phase === "checking"
          ? this.#peers.check(from, start, this.#silenceMsMax(from))
          : this.#peers.noteServing(from, start);
      // Answering an answer could go on for ever.
      if (verdict && carrier === "pulse")
        this.#has.post.send(from, { kind: "verdict", token: start.token, verdict, earlier: this.#own.earlier });
    }
  }

  /** How long a node that runs may go unheard, with a margin. Other zones get fewer heartbeats. */
  #silenceMsMax(node: NodeId): number {
    const { self, tuning } = this.#has;
    const isNear = this.#topology.zoneOf(node) === this.#topology.zoneOf(self);
    return (isNear ? 2 : tuning.remoteHeartbeatEvery + 2) * tuning.heartbeatMs;
  }

  /** Between two processes that both serve, the peers decide. Only a cluster of one node has none. */
  #handleOwnName(other: StartWithHistory, phase: Phase): void {
    const isServing = this.#phase === "serving";
    if (isServing && phase === "checking" && other.boot > this.#own.boot)
      this.#own.advance(() => this.#events.advanced());
    if (phase !== "serving" || (isServing && this.#topology.nodes.length > 1)) return;
    const conflict = conflictWithOwnName(this.#own, other, isServing);
    const name = nameOf(this.#has.self);
    if (conflict) this.#stop(explainRefusal("contested", name, name));
  }

  #handleVerdict(from: NodeId, { token, verdict }: ItemOf<"verdict">): void {
    if (token !== this.#own.token) return;
    if (verdict === "clear") this.#check?.handleClear(from);
    else if (verdict === "wait") this.#check?.handleWait(from);
    else if (verdict !== "contested" || this.#check) this.#refuse(verdict, from);
  }

  /** A process that only gives way may start again. One that a peer has found out must not, even while that peer is down. */
  #refuse(verdict: Exclude<Verdict, "clear" | "wait">, by: NodeId): void {
    const refusal = explainRefusal(verdict, nameOf(this.#has.self), nameOf(by));
    if (verdict !== "contested") this.#own.refuse(refusal);
    this.#stop(refusal);
  }

  #stop(refusal: string): void {
    if (this.refusal !== undefined) return;
    this.close();
    this.refusal = refusal;
    this.#enter("refused");
    this.#has.logger.error({ cause: refusal }, "this process is refused, and serves nothing");
    this.#has.observer.count("start_refused");
    this.#events.refused();
    this.#remind();
    this.#endCheck();
  }

  #endCheck(): void {
    const done = this.#checked;
    this.#checked = undefined;
    done?.();
  }

  #remind(): void {
    this.#announce();
    this.#cancelReminder = this.#has.clock.after(remindEveryMs, () => this.#remind());
  }

  #noteRefused(node: NodeId, token: string): void {
    this.#peers.noteStopped(node, token);
    if (!this.refusedNames.includes(nameOf(node)))
      this.#has.logger.warn(
        { peer: nameOf(node) },
        "a clone or an old copy runs under a member's name, and is ignored",
      );
    this.#refusedAtMs.set(node, this.#has.clock.monotonicMs());
  }

  #enter(phase: Phase): void {
    this.#phase = phase;
    this.#has.post.start = { phase, own: this.#own };
  }

  #announce(): void {
    this.#has.post.pulse({ kind: "pulse", healthy: false, silent: [] }, "all");
  }
}
