/** The paper's section 4.4, by rules 7 and 8: passing a ballot to another node, to other replicas, or both. */
import { withHop, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import { largeBytes, type CatchUpSource } from "./recovery/catch-up-source.js";
import type { PaxosHost } from "./ports.js";
import { answerTimeoutMs, silenceMs } from "./timeouts.js";
import type { Inheritance } from "./leader-election.js";
import { ElectorateClient } from "./leader-zone.js";
import type { Replication } from "./replication.js";
import { bytesOf, type MessageOf, type Term } from "./messages.js";
import { includes, isSameIntent, isWriteQuorum, nodesOf, type Intent } from "./quorums.js";

export interface Destination {
  successor: NodeId;
  intent: Intent;
  /** Nodes that must have the data first, beside the successor and a write quorum. */
  awaited: NodeId[];
  /** Whether a new replica is up, or may be back in a moment. It is then waited for too, while any copy makes progress. */
  isExpected?: ((node: NodeId) => boolean) | undefined;
}

export type TransferResult =
  /** The leader must stop, and in the same step send `relinquish` or, if it is its own successor, start anew. */
  | { type: "ready"; successor: NodeId; boot: number; token: string; term: Term; open: Uint8Array[] }
  | { type: "deposed"; promise: Ballot }
  | { type: "stalled"; cause: string };

/**
 * The leader's side. While it goes on serving it (a) waits for the new copies to catch up, (b) declares the next hop
 * if the replicas change, and (c) invites the successor, whose claim it answers by giving the ballot up.
 */
export class Transfer {
  readonly successor: NodeId;
  readonly intent: Intent;
  readonly electorate: ElectorateClient;
  step: "copying" | "declaring" | "handing over" = "copying";
  readonly #context: PaxosHost;
  readonly #leader: Replication;
  readonly #source: CatchUpSource;
  readonly #awaited: NodeId[];
  readonly #isExpected: (node: NodeId) => boolean;
  readonly #serial: number;
  readonly #startedAtMs: number;
  #ballot: Ballot;
  #stepAtMs: number;
  #sentAtMs = -Infinity;
  /** When slots that the handover waits for were last on their way. */
  #drainingAtMs = -Infinity;
  #claim: { token: string; boot: number } | undefined;
  #refusedBy: Ballot | undefined;

  constructor(
    context: PaxosHost,
    leader: Replication,
    source: CatchUpSource,
    { successor, intent, awaited, isExpected }: Destination,
  ) {
    this.#awaited = awaited;
    this.#isExpected = isExpected ?? (() => false);
    this.successor = successor;
    this.intent = intent;
    this.electorate = new ElectorateClient(context);
    this.#context = context;
    this.#leader = leader;
    this.#source = source;
    this.#serial = context.nextSerial();
    this.#ballot = leader.term.ballot;
    this.#startedAtMs = this.#stepAtMs = context.now();
    leader.resendView([successor, ...nodesOf(intent)]);
  }

  handleClaim(from: NodeId, { serial, token, boot }: MessageOf<"claim">): void {
    if (from === this.successor && serial === this.#serial) this.#claim = { token, boot };
  }

  tick(): void {
    this.electorate.tick();
  }

  advance(): TransferResult | undefined {
    const context = this.#context;
    if (this.#refusedBy) return { type: "deposed", promise: this.#refusedBy };
    if (this.step === "copying" && this.#hasCaughtUp()) this.#declare();
    if (this.step === "handing over") {
      if (this.successor === context.self) return this.#result({ token: "", boot: context.boot });
      if (this.isDraining) this.#drainingAtMs = this.#leader.sendingAtMs;
      else if (this.#claim) return this.#result(this.#claim);
      if (context.now() - this.#sentAtMs >= answerTimeoutMs(context, [this.successor])) {
        this.#sentAtMs = context.now();
        context.send(this.successor, { type: "invite", serial: this.#serial });
      }
    }
    if (context.now() - this.#progressAtMs <= context.tuning.stallMs) return undefined;
    return { type: "stalled", cause: `no progress while ${this.step}` };
  }

  /** Rule 23: large open slots would cross to a successor in another zone again, and back, so they are committed first. */
  get isDraining(): boolean {
    const context = this.#context;
    if (this.step !== "handing over" || context.zoneOf(this.successor) === context.zoneOf(context.self)) return false;
    return bytesOf(this.#leader.open) > largeBytes(context);
  }

  get #progressAtMs(): number {
    const servedAtMs = this.step === "copying" ? this.#source.servedAtMs : -Infinity;
    const sendingAtMs = this.step === "copying" ? this.#leader.sendingAtMs : this.#drainingAtMs;
    return Math.max(this.#stepAtMs, servedAtMs, sendingAtMs);
  }

  #hasCaughtUp(): boolean {
    const isNear = (node: NodeId): boolean => {
      const progress = this.#leader.copies.get(node);
      return (
        node === this.#context.self || (!!progress && !progress.isBehind && progress.heardAtMs >= this.#startedAtMs)
      );
    };
    if (!isNear(this.successor) || !this.#awaited.every(isNear) || !isWriteQuorum(this.intent, isNear)) return false;
    // A new replica without a copy would hold up the next failover. One that gets nowhere must not hold up the move.
    const isMissing = (node: NodeId): boolean =>
      !isNear(node) && !includes(this.#leader.term.intent, node) && this.#isExpected(node);
    const stalledMs = this.#context.now() - Math.max(this.#stepAtMs, this.#source.servedAtMs);
    return !nodesOf(this.intent).some(isMissing) || stalledMs > 0.8 * this.#context.tuning.stallMs;
  }

  #declare(): void {
    const { term } = this.#leader;
    // A hop that an earlier transfer declared and left binds elections too, until a later hop has become the floor.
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

  #enter(step: Transfer["step"]): void {
    this.step = step;
    this.#stepAtMs = this.#context.now();
  }

  #result({ token, boot }: { token: string; boot: number }): TransferResult {
    const { term: old, open } = this.#leader;
    const hops = this.#ballot !== old.ballot;
    const earlier = hops ? [...new Set([...old.earlier, ...nodesOf(old.intent)])] : old.earlier;
    const term = { ...old, ballot: this.#ballot, turn: old.turn + 1, intent: this.intent, earlier };
    term.floorRaised &&= !hops;
    return { type: "ready", successor: this.successor, boot, token, term, open: [...open] };
  }
}

/** The successor's side: a token that lives in memory only and is spent once, so no ballot ever has two holders. */
export class Claim {
  readonly #context: PaxosHost;
  #pending: { token: string; madeAtMs: number; from: NodeId } | undefined;
  #hasLapsed = false;

  constructor(context: PaxosHost) {
    this.#context = context;
  }

  /** Whether a ballot is probably on its way here, so that requests are better held than turned away. */
  get isFresh(): boolean {
    const pending = this.#pending;
    if (!pending || this.#hasLapsed) return false;
    // The ballot comes behind the slots that are still on their way here, and brings the open ones.
    this.#hasLapsed = silenceMs(this.#context, pending.madeAtMs, [pending.from]) >= this.#context.tuning.giveUpMs / 3;
    return !this.#hasLapsed;
  }

  handleInvite(from: NodeId, { serial }: MessageOf<"invite">): void {
    const token = this.#pending?.token ?? this.#context.randomToken();
    this.#pending = { token, madeAtMs: this.#context.now(), from };
    this.#hasLapsed = false;
    this.#context.send(from, { type: "claim", serial, token, boot: this.#context.boot });
  }

  spend(from: NodeId, { token, term, open }: MessageOf<"relinquish">): Inheritance | undefined {
    if (token !== this.#pending?.token) return undefined;
    this.#context.recordDuration("handoff", this.#context.now() - this.#pending.madeAtMs);
    this.#pending = undefined;
    return { term, open, source: from };
  }
}
