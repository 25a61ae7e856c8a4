/**
 * Section 4.4, leader handoff (rules 7 and 8). `Handoff` and `relinquish` are the leader's side, and `HandoffClaim` the
 * successor's.
 *
 * The paper: the leader sends `relinquish`, with its state, at most once, and stops leading. If the message is lost, an
 * election follows. The successor may commit only on the intent that the leader had declared.
 *
 *     leader  -- invite -->  successor  -- claim(token) -->  leader  -- relinquish(token) -->  successor
 *
 * The leader's state is its `Term` and the values that it has proposed and not yet chosen. The applied state is not in
 * the message: the successor copies it beforehand. `PaxosNode` stops leading in the step that sends `relinquish`.
 *
 * Departures:
 * - `invite` and `claim` come first. To send once is not enough, since the network may repeat a message: a successor that
 *   restarted could take the ballot twice, and propose two values for a slot. So it takes `relinquish` only with a token
 *   that it keeps in memory and uses once.
 * - All slots are handed over, never a part of them, since a partition has one leader at a time.
 * - The replicas can change too, so that the data follows the leader. The leader first declares the new intent under
 *   its ballot's next hop: the same ballot with its last part raised (`ballot.ts`). It hands that over, perhaps to
 *   itself. No other candidate's ballot lies between two hops, so the leader knows all that promises could tell it, and
 *   asks for none. This follows Matchmaker Paxos (Whittaker et al.).
 */
import type { NodeId } from "../model/node-id.js";
import { withHop, type Ballot } from "./ballot.js";
import type { Inheritance } from "./leader-election.js";
import { ElectorateClient } from "./leader-zone.js";
import type { Log } from "./log.js";
import { bytesOf, type MessageOf, type Term } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { includes, isSameIntent, isWriteQuorum, nodesOf, type Intent } from "./quorums.js";
import { largeBytes } from "./recovery/catch-up-source.js";
import type { Replication } from "./replication.js";
import { answerTimeoutMs, silenceMs } from "./timeouts.js";
import { leaderInfoOf } from "./view.js";

/** The leader and the replicas that a handoff leads to. */
export interface Destination {
  successor: NodeId;
  intent: Intent;
  /** Nodes that must have the data first, beside the successor and a write quorum. */
  awaited: NodeId[];
  /** Whether a new replica is up, or may be back in a moment. It is then waited for too, while any copy makes progress. */
  isExpected?: ((node: NodeId) => boolean) | undefined;
  /** See `Leader.isThrifty`. */
  isThrifty?: boolean | undefined;
}

/** A handoff that can be completed now. The leader must stop in this very step, before `relinquish` is sent. */
export interface ReadyHandoff {
  type: "ready";
  successor: NodeId;
  /** The start of the successor that made the claim. */
  boot: number;
  token: string;
  /** The successor's term, and the values that are proposed and not yet chosen. */
  term: Term;
  open: Uint8Array[];
}

export type HandoffResult = ReadyHandoff | { type: "deposed"; promise: Ballot } | { type: "stalled"; cause: string };

/**
 * The leader's side. While it goes on serving, it (a) waits for the new copies to catch up, (b) declares the next hop
 * if the replicas change, and (c) invites the successor, whose claim it answers by giving the ballot up.
 */
export class Handoff {
  readonly successor: NodeId;
  readonly intent: Intent;
  readonly electorate: ElectorateClient;
  step: "copying" | "declaring" | "handing over" = "copying";
  readonly #host: PaxosHost;
  readonly #replication: Replication;
  readonly #awaited: NodeId[];
  readonly #isExpected: (node: NodeId) => boolean;
  readonly #serial: number;
  #ballot: Ballot;
  #stepAtMs: number;
  #sentAtMs = -Infinity;
  /** When slots that the handover waits for were last on their way. */
  #drainingAtMs = -Infinity;
  /** When a copy that catches up was last seen to make progress. */
  #servedAtMs = -Infinity;
  #claim: { token: string; boot: number } | undefined;
  #refusedBy: Ballot | undefined;

  constructor(host: PaxosHost, replication: Replication, destination: Destination) {
    const { successor, intent, awaited, isExpected, isThrifty = false } = destination;
    this.#awaited = awaited;
    this.#isExpected = isExpected ?? (() => false);
    this.successor = successor;
    this.intent = intent;
    this.electorate = new ElectorateClient(host);
    this.#host = host;
    this.#replication = replication;
    this.#serial = host.nextSerial();
    this.#ballot = replication.term.ballot;
    this.#stepAtMs = host.now();
    this.electorate.isThrifty = isThrifty;
    const isSilent = (node: NodeId): boolean => {
      const progress = replication.progressOf(node);
      // A copy that lacks a slot is about to answer in any case.
      return progress?.hasAnswered === false && progress.matched >= replication.lastSlot;
    };
    if (!isThrifty) for (const progress of replication.copies) progress.hasAnswered = false;
    replication.resendView([successor, ...nodesOf(intent)].filter((node) => !isThrifty || isSilent(node)));
  }

  handleClaim(from: NodeId, { serial, token, boot }: MessageOf<"claim">): void {
    if (from === this.successor && serial === this.#serial) this.#claim = { token, boot };
  }

  noteServed(atMs: number): void {
    this.#servedAtMs = Math.max(this.#servedAtMs, atMs);
  }

  tick(): void {
    this.electorate.tick();
  }

  advance(): HandoffResult | undefined {
    const host = this.#host;
    if (this.#refusedBy) return { type: "deposed", promise: this.#refusedBy };
    if (this.step === "copying" && this.#hasCaughtUp()) this.#declare();
    if (this.step === "handing over") {
      if (this.successor === host.self) return this.#result({ token: "", boot: host.boot });
      if (this.isDraining) this.#drainingAtMs = this.#replication.sendingAtMs;
      else if (this.#claim) return this.#result(this.#claim);
      if (host.now() - this.#sentAtMs >= answerTimeoutMs(host, [this.successor])) {
        this.#sentAtMs = host.now();
        host.send(this.successor, { type: "invite", serial: this.#serial });
      }
    }
    if (host.now() - this.#progressAtMs <= host.tuning.stallMs) return undefined;
    return { type: "stalled", cause: `no progress while ${this.step}` };
  }

  /** Whether large open slots must be committed first, so that they do not cross to another zone and back (rule 23). */
  get isDraining(): boolean {
    const host = this.#host;
    if (this.step !== "handing over" || host.zoneOf(this.successor) === host.zoneOf(host.self)) return false;
    return bytesOf(this.#replication.open) > largeBytes(host);
  }

  get #progressAtMs(): number {
    const servedAtMs = this.step === "copying" ? this.#servedAtMs : -Infinity;
    const sendingAtMs = this.step === "copying" ? this.#replication.sendingAtMs : this.#drainingAtMs;
    return Math.max(this.#stepAtMs, servedAtMs, sendingAtMs);
  }

  #hasCaughtUp(): boolean {
    const hasCopy = (node: NodeId): boolean => {
      const progress = this.#replication.progressOf(node);
      return node === this.#host.self || (!!progress && !progress.isBehind && progress.hasAnswered);
    };
    if (!hasCopy(this.successor) || !this.#awaited.every(hasCopy) || !isWriteQuorum(this.intent, hasCopy)) return false;
    // Wait for every new replica, since one without a copy would slow the next failover, but not if the copying stalls.
    const isMissing = (node: NodeId): boolean =>
      !hasCopy(node) && !includes(this.#replication.term.intent, node) && this.#isExpected(node);
    const stalledMs = this.#host.now() - Math.max(this.#stepAtMs, this.#servedAtMs);
    return !nodesOf(this.intent).some(isMissing) || stalledMs > 0.8 * this.#host.tuning.stallMs;
  }

  /** Declares the new intent at the electorate under the next hop, unless the term can be handed over as it is. */
  #declare(): void {
    const { term } = this.#replication;
    // A hop that an abandoned handoff declared still binds elections. Only a later hop can collect it, so one is
    // declared even if the replicas stay the same.
    if (isSameIntent(this.intent, term.intent) && term.hopMax === term.ballot[2]) {
      this.#enter("handing over");
      return;
    }
    this.#ballot = withHop(term.ballot, ++term.hopMax);
    this.#enter("declaring");
    this.electorate.ask(
      { type: "declare", ballot: this.#ballot, intent: this.intent },
      () => this.#enter("handing over"),
      (promise) => (this.#refusedBy = promise),
    );
  }

  #enter(step: Handoff["step"]): void {
    this.step = step;
    this.#stepAtMs = this.#host.now();
  }

  #result({ token, boot }: { token: string; boot: number }): HandoffResult {
    const { term: old, open } = this.#replication;
    const isHop = this.#ballot !== old.ballot;
    const earlier = isHop ? [...new Set([...old.earlier, ...nodesOf(old.intent)])] : old.earlier;
    const term = { ...old, ballot: this.#ballot, turn: old.turn + 1, intent: this.intent, earlier };
    term.floorRaised &&= !isHop;
    return { type: "ready", successor: this.successor, boot, token, term, open: [...open] };
  }
}

/** Sends the term to its successor. The new view keeps this node from ever resuming the old term. */
export function relinquish(host: PaxosHost, { successor, boot, token, term, open }: ReadyHandoff): void {
  host.count("handoff");
  host.updateView({ office: leaderInfoOf(term, successor, boot) });
  host.send(successor, { type: "relinquish", token, term, open });
}

/** The successor's side. Its token is kept in memory only and used once, so no ballot ever has two leaders. */
export class HandoffClaim {
  readonly #host: PaxosHost;
  readonly #log: Log;
  #pending: { token: string; madeAtMs: number; from: NodeId } | undefined;
  #hasTimedOut = false;

  constructor(host: PaxosHost, log: Log) {
    this.#host = host;
    this.#log = log;
  }

  /**
   * Whether a ballot is probably on its way here, so that requests are better held than turned away. If `relinquish` is
   * lost, this turns false after a while, and the next search for a leader ends in an election.
   */
  get isPending(): boolean {
    const pending = this.#pending;
    if (!pending || this.#hasTimedOut) return false;
    // `relinquish` may be slow: it queues behind large slots, and carries the open ones.
    this.#hasTimedOut = silenceMs(this.#host, pending.madeAtMs, [pending.from]) >= this.#host.tuning.giveUpMs / 3;
    return !this.#hasTimedOut;
  }

  handleInvite(from: NodeId, { serial }: MessageOf<"invite">): void {
    const token = this.#pending?.token ?? this.#host.randomToken();
    this.#pending = { token, madeAtMs: this.#host.now(), from };
    this.#hasTimedOut = false;
    this.#host.send(from, { type: "claim", serial, token, boot: this.#host.boot });
  }

  /** Uses up the token, and returns the term. Returns undefined for a repeated message, or one from before a restart. */
  handleRelinquish(from: NodeId, { token, term, open }: MessageOf<"relinquish">): Inheritance | undefined {
    if (token !== this.#pending?.token) return undefined;
    this.#host.recordDuration("handoff", this.#host.now() - this.#pending.madeAtMs);
    this.#pending = undefined;
    // A replica has the last chosen values without knowing that they are chosen, and the old leader may now go away.
    this.#log.commit(term.ballot, term.chosen);
    return { term: { ...term }, open, source: from };
  }
}
