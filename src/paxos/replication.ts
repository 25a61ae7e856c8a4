import { isSame } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { PaxosHost } from "./ports.js";
import { assert } from "../base/invariants.js";
import { answerTimeoutMs } from "./timeouts.js";
import { leaseEndMs, leaseMsFor } from "./read-leases.js";
import type { Log } from "./log.js";
import { bytesOf, type MessageOf, type Term } from "./messages.js";
import { isWriteQuorum, nodesOf, quorumRttMs, quorumValue } from "./quorums.js";
import type { Acceptor } from "./acceptor.js";

export const noOp = new Uint8Array(0);

/** What the leader knows of a node that holds a copy. */
export interface Progress {
  /** Whether it takes proposals. Others only get the chosen values. */
  isAcceptor: boolean;
  /** Whether it has answered since the view last changed. */
  knowsView: boolean;
  /** The last proposal that went out before that change. */
  beatBeforeView: number;
  matched: number;
  applied: number;
  isBehind: boolean;
  beat: number;
  leaseEndMs: number;
  heardAtMs: number;
  /** Since when it has owed an answer without getting further, and how often it was asked again in that time. */
  waitingSinceMs: number;
  resends: number;
  /** Rule 23: the empty proposal that asked whether the slots up to `last` have arrived, while that is not known. */
  asked: { beat: number; last: number } | undefined;
}

/**
 * The paper's replication phase. A leader proposes values under its term, learns when a write quorum has them, and
 * holds the lease under which it reads. Its own copy takes proposals like a replica's, and counts in a quorum
 * only if the node is in the intent.
 */
export class Replication {
  readonly term: Term;
  /** The values of the slots after `term.chosen`. */
  readonly open: Uint8Array[] = [];
  readonly copies = new Map<NodeId, Progress>();
  /** When slots were last seen to be on their way to another zone. */
  sendingAtMs = -Infinity;
  /** While this is set it has no room for new writes, so that the open slots run out. */
  isDraining = false;
  readonly #context: PaxosHost;
  readonly #log: Log;
  readonly #replica: Acceptor;
  /** The last slot that came with the term. */
  readonly #inherited: number;
  readonly #leaseMs: number;
  #openBytes = 0;
  #isWindingDown = false;
  #leaseEndMs = -Infinity;
  #beatSent = 0;
  #beatConfirmed = 0;
  #beatWanted = 0;
  #roundSentAtMs = -Infinity;
  #progressAtMs: number;

  constructor(context: PaxosHost, log: Log, replica: Acceptor, term: Term, inherited: number) {
    assert(log.applied >= term.chosen, "a leader starts with the chosen prefix applied");
    this.term = term;
    this.#context = context;
    this.#log = log;
    this.#replica = replica;
    this.#inherited = term.chosen + inherited;
    this.#leaseMs = leaseMsFor(
      context,
      quorumRttMs(term.intent, (node) => context.rttMs(node)),
    );
    this.#progressAtMs = context.now();
    for (const node of [context.self, ...nodesOf(term.intent)]) this.copies.set(node, this.#newProgress(true));
  }

  /** The last slot that has a proposal. */
  get lastSlot(): number {
    return this.term.chosen + this.open.length;
  }

  get hasRoom(): boolean {
    const { slotsInFlightMax, bytesInFlightMax } = this.#context.tuning;
    return !this.isDraining && this.open.length < slotsInFlightMax && this.#openBytes < bytesInFlightMax;
  }

  /** Rule 10: whether all that it inherited is applied, so that its state holds every write acknowledged before. */
  get hasAppliedInherited(): boolean {
    return this.#log.applied >= this.#inherited;
  }

  /** Rule 5: whether all that it inherited is durable on a write quorum of its own intent, under its own ballot. */
  get inheritedIsDurable(): boolean {
    return this.#quorum("matched") >= this.#inherited;
  }

  get reachesQuorum(): boolean {
    return isWriteQuorum(this.term.intent, (node) => this.#context.isUp(node));
  }

  /** Whether it waits for a write quorum. */
  get isBusy(): boolean {
    return this.open.length > 0 || this.#beatWanted > this.#beatConfirmed;
  }

  get isStuck(): boolean {
    return this.isBusy && this.#context.now() - this.#progressAtMs > this.#context.tuning.giveUpMs;
  }

  /** Whether it waits for no node that is up. */
  get isQuiet(): boolean {
    for (const [node, progress] of this.copies)
      if (this.#owes(node, progress) && this.#context.isUp(node)) return false;
    return !this.isBusy;
  }

  /** The nodes that may lack a chosen value, or the view. */
  get lagging(): NodeId[] {
    return [...this.copies].filter(([, progress]) => this.#lags(progress)).map(([node]) => node);
  }

  propose(values: Uint8Array[]): void {
    if (!this.isBusy) this.#progressAtMs = this.#context.now();
    const first = this.lastSlot + 1;
    this.#isWindingDown = false;
    this.#expectAnswers();
    for (const value of values) {
      this.open.push(value);
      this.#openBytes += value.length;
    }
    this.#broadcast(first, values);
  }

  /** Whether a read may be served now with no message. It renews a lease that is half gone. */
  holdsLease(): boolean {
    const now = this.#context.now();
    const leftMs = this.#leaseEndMs - now;
    if (leftMs <= 0 && this.#leaseEndMs > -Infinity) {
      this.#leaseEndMs = -Infinity;
      this.#context.count("lease_ran_out");
    }
    if (leftMs <= 0 || !this.hasAppliedInherited) return false;
    const leaseMs = this.#context.tuning.leaseBaseMs;
    if (now - this.#roundSentAtMs > leaseMs / 2) this.#broadcast(this.lastSlot + 1, []);
    return true;
  }

  /** Rule 11: starts a round, and returns its number. Reads that came before it may be served once it is confirmed. */
  beginReadRound(): number {
    if (!this.isBusy) this.#progressAtMs = this.#context.now();
    this.#expectAnswers();
    this.#broadcast(this.lastSlot + 1, []);
    return (this.#beatWanted = this.#beatSent);
  }

  isReadRoundConfirmed(round: number): boolean {
    return this.#beatConfirmed >= round && this.hasAppliedInherited;
  }

  /** No proposal is to be expected, so every replica is now told what is chosen. */
  prepareToUnload(): void {
    this.#isWindingDown = true;
  }

  /** Sets the nodes outside the intent that get the chosen values. */
  setLearners(learners: NodeId[]): void {
    for (const [node, { isAcceptor: accepts }] of this.copies)
      if (!accepts && !learners.includes(node)) this.copies.delete(node);
    for (const node of learners) {
      if (this.copies.has(node)) continue;
      const progress = this.#newProgress(false);
      this.copies.set(node, progress);
      this.#teach(node, progress, this.#lesson(this.term.chosen + 1, []));
    }
  }

  /** Takes every copy but `lagging` to be up to date, as it was when the term was parked. */
  resume(lagging: NodeId[], learners: NodeId[]): void {
    for (const node of learners) if (!this.copies.has(node)) this.copies.set(node, this.#newProgress(false));
    for (const [node, progress] of this.copies) {
      if (lagging.includes(node)) continue;
      Object.assign(progress, { knowsView: true, matched: this.lastSlot, applied: this.lastSlot, isBehind: false });
    }
  }

  /** Has the nodes answer again, which also brings them the view. */
  resendView(nodes: Iterable<NodeId> = this.copies.keys()): void {
    for (const node of nodes) {
      const progress = this.copies.get(node);
      if (!progress || node === this.#context.self) continue;
      Object.assign(progress, { knowsView: false, beatBeforeView: this.#beatSent, resends: 0 });
      this.#resend(node, progress);
    }
  }

  handleAccepted(from: NodeId, accepted: MessageOf<"accepted">): void {
    const progress = this.copies.get(from);
    if (!progress?.isAcceptor || !isSame(accepted.ballot, this.term.ballot) || accepted.turn !== this.term.turn) return;
    if (accepted.beat >= progress.beat) this.#note(progress, accepted.applied, accepted.behind);
    progress.knowsView ||= accepted.beat > progress.beatBeforeView;
    if (accepted.matched > progress.matched || (progress.matched >= this.lastSlot && accepted.beat > progress.beat)) {
      this.#startWaiting(progress);
    }
    progress.matched = Math.max(progress.matched, accepted.matched);
    progress.beat = Math.max(progress.beat, accepted.beat);
    progress.leaseEndMs = Math.max(progress.leaseEndMs, leaseEndMs(accepted.sentAtMs, accepted.leaseMs));

    // A quorum gets further only by an answer that is beyond it.
    const beat = progress.beat > this.#beatConfirmed ? this.#quorum("beat") : -Infinity;
    if (beat > this.#beatConfirmed && this.open.length === 0) this.#progressAtMs = this.#context.now();
    this.#beatConfirmed = Math.max(this.#beatConfirmed, beat);
    if (progress.leaseEndMs > this.#leaseEndMs) this.#leaseEndMs = this.#quorum("leaseEndMs");
    if (progress.matched > this.term.chosen) this.#maybeCommit();
    if (progress.asked && accepted.beat >= progress.asked.beat) this.#resendIfLost(from, progress);
    // A repaired replica votes again once every slot that it may have accepted is chosen, so these must be filled.
    const unfilled = Math.min(accepted.lostThrough - this.lastSlot, this.#context.tuning.slotsInFlightMax);
    if (unfilled > 0 && this.hasRoom) this.propose(Array<Uint8Array>(unfilled).fill(noOp));
  }

  handleTaught(from: NodeId, { applied, behind }: MessageOf<"taught">): void {
    const progress = this.copies.get(from);
    if (progress?.isAcceptor) this.#resend(from, progress);
    if (!progress || progress.isAcceptor) return;
    progress.knowsView = true;
    if (applied > progress.applied) this.#startWaiting(progress);
    this.#note(progress, applied, behind);
  }

  tick(): void {
    const now = this.#context.now();
    for (const [node, progress] of this.copies) {
      if (!this.#owes(node, progress) || !this.#context.isUp(node)) continue;
      if (this.#context.isSending(node, "log")) {
        this.sendingAtMs = now;
        if (progress.isAcceptor && progress.matched < this.lastSlot) this.#progressAtMs = now;
        // A round for reads does not wait for the slots, and may have been lost.
        if (!progress.isAcceptor || progress.beat >= this.#beatWanted) this.#startWaiting(progress);
      }
      const waitMs = answerTimeoutMs(this.#context, [node]) * 2 ** Math.min(progress.resends, 3);
      if (now - progress.waitingSinceMs >= waitMs) this.#resend(node, progress);
    }
  }

  #maybeCommit(): void {
    const { term } = this;
    const first = term.chosen + 1;
    const values = this.open.splice(0, Math.max(0, this.#quorum("matched") - term.chosen));
    if (values.length === 0) return;
    for (const value of values) {
      this.#openBytes -= value.length;
      this.#context.count("slot_chosen");
    }
    term.chosen += values.length;
    this.#progressAtMs = this.#context.now();
    this.#log.commit(term.ballot, term.chosen);
    // One message for all, so that it crosses to each zone once.
    let lesson: MessageOf<"teach"> | undefined;
    for (const [node, progress] of this.copies)
      if (!progress.isAcceptor) this.#teach(node, progress, (lesson ??= this.#lesson(first, values)));
  }

  #broadcast(first: number, values: Uint8Array[]): void {
    const accept = this.#proposal(first, values);
    this.#roundSentAtMs = accept.sentAtMs;
    for (const [node, progress] of this.copies) if (progress.isAcceptor) this.#offer(node, progress, accept);
  }

  #resend(node: NodeId, progress: Progress): void {
    progress.waitingSinceMs = this.#context.now();
    progress.resends++;
    if (!progress.isAcceptor) {
      this.#teach(node, progress, this.#lesson(this.term.chosen + 1, []));
      return;
    }
    const values = this.#unmatched(progress);
    const isSending = this.#context.isSending(node, "log");
    const isLarge = node !== this.#context.self && bytesOf(values) > this.#context.tuning.bulkBytes;
    const accept = isSending || isLarge ? this.#proposal(this.lastSlot + 1, []) : this.#proposalOfLast(values);
    if (isLarge && !isSending) progress.asked ??= { beat: accept.beat, last: this.lastSlot };
    this.#offer(node, progress, accept);
  }

  /** Large values are sent again only when an answer shows that they were lost. Others in that zone share the message. */
  #resendIfLost(node: NodeId, progress: Progress): void {
    const context = this.#context;
    const { asked, matched, isBehind: behind } = progress;
    progress.asked = undefined;
    const values = this.#unmatched(progress);
    if (!asked || matched >= asked.last || behind || values.length === 0 || context.isSending(node, "log")) return;
    const accept = this.#proposalOfLast(values);
    const isFar = context.zoneOf(node) !== context.zoneOf(context.self);
    for (const [other, its] of this.copies) {
      const isAlike = isFar && its.asked && its.matched <= matched && context.zoneOf(other) === context.zoneOf(node);
      if (other !== node && !isAlike) continue;
      its.asked = undefined;
      its.waitingSinceMs = context.now();
      this.#offer(other, its, accept);
    }
  }

  #unmatched({ matched }: Progress): Uint8Array[] {
    return this.open.slice(Math.max(0, matched - this.term.chosen));
  }

  #proposalOfLast(values: Uint8Array[]): MessageOf<"accept"> {
    return this.#proposal(this.lastSlot + 1 - values.length, values);
  }

  #offer(node: NodeId, progress: Progress, accept: MessageOf<"accept">): void {
    if (node === this.#context.self) {
      this.#replica.handleAccept(node, accept);
      return;
    }
    // An empty proposal passes the slots that are on their way. It must not call them chosen, or they would be fetched.
    const passes = accept.values.length === 0 && this.#context.isSending(node, "log");
    const sent = passes ? { ...accept, chosen: Math.min(accept.chosen, Math.max(0, progress.matched)) } : accept;
    this.#context.send(node, sent, !progress.knowsView || progress.resends > 1);
  }

  #teach(node: NodeId, progress: Progress, lesson: MessageOf<"teach">): void {
    this.#context.send(node, lesson, !progress.knowsView || lesson.values.length === 0);
  }

  #lesson(first: number, values: Uint8Array[]): MessageOf<"teach"> {
    return { type: "teach", version: this.#log.machine?.settingsVersion ?? 0, first, values };
  }

  #proposal(first: number, values: Uint8Array[]): MessageOf<"accept"> {
    const context = this.#context;
    const { ballot, turn, chosen } = this.term;
    const leaseMs = context.view.rules.policy.reads === "lease" ? this.#leaseMs : 0;
    this.#beatSent = context.nextSerial();
    return {
      type: "accept",
      ballot,
      turn,
      first,
      values,
      chosen,
      beat: this.#beatSent,
      sentAtMs: context.now(),
      leaseMs,
    };
  }

  /** Starts the clock for those that owed nothing so far. */
  #expectAnswers(): void {
    for (const progress of this.copies.values()) {
      const waiting = progress.isAcceptor ? this.#owesAnswer(progress) : this.#lags(progress);
      if (!waiting) this.#startWaiting(progress);
    }
  }

  #startWaiting(progress: Progress): void {
    progress.waitingSinceMs = this.#context.now();
    progress.resends = 0;
  }

  #owesAnswer(progress: Progress): boolean {
    const roundIsOpen = this.#beatWanted > this.#beatConfirmed;
    return progress.matched < this.lastSlot || (roundIsOpen && progress.beat < this.#beatWanted);
  }

  #owes(node: NodeId, progress: Progress): boolean {
    if (progress.isAcceptor && this.#owesAnswer(progress)) return true;
    // A replica beside the leader serves no one, so it can wait for the next proposal to hear what is chosen.
    const canWait = progress.isAcceptor && progress.knowsView && !progress.isBehind && !this.#isWindingDown;
    return this.#lags(progress) && !(canWait && this.#context.rttMs(node) === 0);
  }

  #lags(progress: Progress): boolean {
    if (progress === this.copies.get(this.#context.self)) return false;
    return !progress.knowsView || progress.isBehind || progress.applied < this.term.chosen;
  }

  #note(progress: Progress, applied: number, behind: boolean): void {
    progress.applied = applied;
    progress.isBehind = behind;
    progress.heardAtMs = this.#context.now();
  }

  #quorum(field: "matched" | "beat" | "leaseEndMs"): number {
    return quorumValue(this.term.intent, (node) => this.copies.get(node)?.[field] ?? -Infinity);
  }

  #newProgress(accepts: boolean): Progress {
    return {
      isAcceptor: accepts,
      knowsView: false,
      beatBeforeView: 0,
      matched: -1,
      applied: 0,
      isBehind: true,
      beat: 0,
      leaseEndMs: -Infinity,
      heardAtMs: -Infinity,
      waitingSinceMs: this.#context.now(),
      resends: 0,
      asked: undefined,
    };
  }
}
