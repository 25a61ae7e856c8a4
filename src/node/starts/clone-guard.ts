import type { Topology } from "../../cluster/topology.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import type { Envelope, ItemOf, Phase, Verdict } from "../../wire/envelopes.js";
import type { Clock, Logger } from "../../base/environment.js";
import type { Tuning } from "../../model/tuning.js";
import type { Store } from "../../storage/store.js";
import type { Observer } from "../observer.js";
import type { PeerTransport } from "../transport/peer-transport.js";
import { conflictWithOwnName, type StartWithHistory } from "./history.js";
import type { OwnStart } from "./own-start.js";
import { PeerStarts } from "./peer-starts.js";
import { StartCheck } from "./start-check.js";

/** A refused process says so this often, and its peers report it for a few times as long. */
const remindEveryMs = 1000;
const reportedForMs = 3500;

/** Says why a process must not serve as `name`, as the node `by` has found. */
function explainRefusal(verdict: "clone" | "old" | "contested", name: string, by: string): string {
  const remedy = `start ${name} on its latest data directory, or on an empty one and run "dpaxos member replace ${name}"`;
  switch (verdict) {
    case "clone":
      return `this data directory is a clone or an old copy: ${by} has seen another process run as ${name} from the same data; stop this process, and unless the other still runs, ${remedy}`;
    case "old":
      return `this data directory is an old copy: ${by} has seen ${name} sync later writes than it holds; stop this process, and unless another runs as ${name}, ${remedy}`;
    case "contested":
      return `another process runs as ${name} from a clone of this data directory; stop this process, and keep the other`;
  }
}

interface CloneGuardOptions {
  self: NodeId;
  ownStart: OwnStart;
  peers: Pick<PeerTransport, "send" | "sendHeartbeat" | "start">;
  store: Store;
  clock: Clock;
  tuning: Tuning;
  logger: Logger;
  observer: Pick<Observer, "count">;
}

interface GuardEvents {
  /** This process must stop serving. */
  refused(): void;
  /** This process has synced a commit that a copy of its disk lacks, and every zone must hear so at once. */
  advanced(): void;
}

/**
 * Keeps clones and old copies of a data directory out of the cluster (rule 12). It decides which of the peers' envelopes
 * count, tells another process if it must not serve, and stops this one if a peer tells it so.
 */
export class CloneGuard {
  /** Why this process must not serve, once it has been refused. */
  refusal: string | undefined;
  readonly #options: CloneGuardOptions;
  readonly #own: OwnStart;
  readonly #peerStarts: PeerStarts;
  readonly #events: GuardEvents;
  /** When a refused process was last heard under each member's name. */
  readonly #refusedAtMs = new Map<NodeId, number>();
  #topology: Topology;
  #phase: Phase = "checking";
  #check: StartCheck | undefined;
  #checkEnded: (() => void) | undefined;
  #cancelReminder = (): void => undefined;

  constructor(options: CloneGuardOptions, topology: Topology, events: GuardEvents) {
    const { ownStart, store, clock, tuning } = options;
    this.#options = options;
    this.#own = ownStart;
    this.#topology = topology;
    this.#events = events;
    this.#peerStarts = new PeerStarts(store, clock, tuning);
    store.addToCommits(() => this.#peerStarts.rowIfDue());
  }

  /** The members under whose name a refused process runs. */
  get refusedNames(): string[] {
    const nowMs = this.#options.clock.monotonicMs();
    return [...this.#refusedAtMs].filter(([, atMs]) => nowMs - atMs < reportedForMs).map(([node]) => nameOf(node));
  }

  updateTopology(topology: Topology): void {
    this.#topology = topology;
    this.#peerStarts.retain((node) => topology.has(node));
    for (const node of this.#refusedAtMs.keys()) if (!topology.has(node)) this.#refusedAtMs.delete(node);
  }

  /** Asks the peers, and calls `done` when this start may serve or has been refused. The start must be synced. */
  check(done: () => void): void {
    this.#checkEnded = done;
    if (this.#own.refusal !== null) {
      this.#stop(this.#own.refusal);
      return;
    }
    this.#enterPhase("checking");
    const pass = (isCleared: boolean): void => {
      this.#check = undefined;
      this.beginServing();
      this.#options.observer.count(isCleared ? "start_cleared" : "start_unanswered");
      this.#endCheck();
    };
    this.#check = new StartCheck(this.#options, this.#topology, () => this.#sendHeartbeat(), pass);
    this.#check.begin();
  }

  /** Serves without a check. This is for a founding member, and for one that already serves as the cluster reaches version 2. */
  beginServing(): void {
    if (this.refusal === undefined) this.#enterPhase("serving");
  }

  /** Handles what an envelope of this cluster says about starts. Returns whether the rest of it may be handled. */
  admit(envelope: Envelope): boolean {
    const { from, boot, start, items } = envelope;
    if (this.refusal !== undefined) return false;
    if (from === this.#options.self && envelope.to !== null) return true;
    if (!this.#topology.has(from)) return true;
    for (const item of items) {
      if (item.kind === "verdict") this.#handleVerdict(from, item);
      if (!start || (item.kind !== "verdict" && item.kind !== "pulse") || !item.earlier) continue;
      const phase = item.kind === "pulse" ? (item.phase ?? "serving") : "serving";
      this.#handleStart(from, { boot, token: start[0], synced: start[1], earlier: item.earlier }, phase, item.kind);
      if (phase !== "serving" || from === this.#options.self) return false;
    }
    if (this.#phase !== "serving") return false;
    const [first] = items;
    const isUp = first?.kind !== "pulse" || first.healthy;
    return start ? this.#peerStarts.isCurrent(from, boot, start[0], start[1], isUp) : !this.#peerStarts.knows(from);
  }

  close(): void {
    this.#check?.cancel();
    this.#check = undefined;
    this.#cancelReminder();
  }

  #handleStart(from: NodeId, start: StartWithHistory, phase: Phase, carrier: "pulse" | "verdict"): void {
    if (phase === "refused") this.#noteRefused(from, start.token);
    else if (from === this.#options.self) this.#handleOwnName(start, phase);
    else {
      const verdict =
        phase === "checking"
          ? this.#peerStarts.check(from, start, this.#silenceMsMax(from))
          : this.#peerStarts.noteServing(from, start);
      // Only a heartbeat gets a verdict. Answering a verdict with a verdict could go on for ever.
      if (verdict && carrier === "pulse")
        this.#options.peers.send(from, { kind: "verdict", token: start.token, verdict, earlier: this.#own.earlier });
    }
  }

  /** How long a node that runs may go unheard, with a margin. Other zones get fewer heartbeats. */
  #silenceMsMax(node: NodeId): number {
    const { self, tuning } = this.#options;
    const isNear = this.#topology.zoneOf(node) === this.#topology.zoneOf(self);
    return (isNear ? 2 : tuning.remoteHeartbeatEvery + 2) * tuning.heartbeatMs;
  }

  /** Handles another process under this node's own id. If both serve, the peers decide, unless the cluster has only this node. */
  #handleOwnName(other: StartWithHistory, phase: Phase): void {
    const isServing = this.#phase === "serving";
    if (isServing && phase === "checking" && other.boot > this.#own.boot)
      this.#own.advance(() => this.#events.advanced());
    if (phase !== "serving" || (isServing && this.#topology.nodes.length > 1)) return;
    const conflict = conflictWithOwnName(this.#own, other, isServing);
    const name = nameOf(this.#options.self);
    if (conflict) this.#stop(explainRefusal("contested", name, name));
  }

  #handleVerdict(from: NodeId, { token, verdict }: ItemOf<"verdict">): void {
    if (token !== this.#own.token) return;
    if (verdict === "clear") this.#check?.handleClear(from);
    else if (verdict === "wait") this.#check?.handleWait(from);
    else if (verdict !== "contested" || this.#check) this.#refuse(verdict, from);
  }

  /** Stops this process. The refusal of a clone or an old copy is stored, so that it holds even while the peer that knows is down.
   * A process that has only lost a contest may start again. */
  #refuse(verdict: Exclude<Verdict, "clear" | "wait">, by: NodeId): void {
    const refusal = explainRefusal(verdict, nameOf(this.#options.self), nameOf(by));
    if (verdict !== "contested") this.#own.refuse(refusal);
    this.#stop(refusal);
  }

  #stop(refusal: string): void {
    if (this.refusal !== undefined) return;
    this.close();
    this.refusal = refusal;
    this.#enterPhase("refused");
    this.#options.logger.error({ cause: refusal }, "this process is refused, and serves nothing");
    this.#options.observer.count("start_refused");
    this.#events.refused();
    this.#remind();
    this.#endCheck();
  }

  #endCheck(): void {
    const done = this.#checkEnded;
    this.#checkEnded = undefined;
    done?.();
  }

  #remind(): void {
    this.#sendHeartbeat();
    this.#cancelReminder = this.#options.clock.after(remindEveryMs, () => this.#remind());
  }

  #noteRefused(node: NodeId, token: string): void {
    this.#peerStarts.noteStopped(node, token);
    if (!this.refusedNames.includes(nameOf(node)))
      this.#options.logger.warn(
        { peer: nameOf(node) },
        "a clone or an old copy runs under a member's name, and is ignored",
      );
    this.#refusedAtMs.set(node, this.#options.clock.monotonicMs());
  }

  #enterPhase(phase: Phase): void {
    this.#phase = phase;
    this.#options.peers.start = { phase, own: this.#own };
  }

  #sendHeartbeat(): void {
    this.#options.peers.sendHeartbeat({ kind: "pulse", healthy: false, silent: [] }, "all");
  }
}
