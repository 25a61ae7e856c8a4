/**
 * Phase 2 of Paxos at the leader, which the paper calls the Replication phase and leaves unchanged. The leader proposes
 * values under its term, and a value is chosen once a write quorum of its intent has accepted it.
 *
 * The leader's own copy takes proposals like any acceptor, and counts in a quorum only if the node is in the intent.
 */
import { assert } from "../base/invariants.js";
import type { NodeId } from "../model/node-id.js";
import type { Acceptor } from "./acceptor.js";
import { isSame } from "./ballot.js";
import type { Log } from "./log.js";
import { bytesOf, noOp, type MessageOf, type Term } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { includes, isWriteQuorum, nodesOf, quorumValueOf } from "./quorums.js";
import { LeaderLease, type Grant } from "./read-leases.js";
import { answerTimeoutMs } from "./timeouts.js";

/** What the leader knows of a node that holds a copy. Its times are whole milliseconds, which take no memory of their own. */
export interface Progress extends Grant {
  readonly node: NodeId;
  /** Whether it takes proposals. Any other node is a learner, which gets only the chosen values. */
  readonly isAcceptor: boolean;
  /** Whether it has answered since the view last changed. */
  knowsView: boolean;
  /** The serial number of the last proposal that was sent before the view changed. */
  beatBeforeView: number;
  /** The slot up to which it has every one on disk, as chosen or as accepted under this ballot. */
  matched: number;
  applied: number;
  isBehind: boolean;
  /** The serial number of the latest proposal that it has answered. Messages call that number `beat`. */
  beat: number;
  /** Whether it has answered since a handoff last cleared this. */
  hasAnswered: boolean;
  /** Since when the leader has waited for it to make progress, and how often it has resent in that time. */
  waitingSinceMs: number;
  resends: number;
  /** An unanswered empty proposal, sent to find out whether the large slots up to `last` arrived (rule 23). */
  probe: { beat: number; last: number } | undefined;
}

/** The parts of the leader's own node. */
interface OwnNode {
  readonly log: Log;
  readonly acceptor: Acceptor;
}

/** The epoch under which each acceptor has acknowledged a term (rule 17). */
export type Epochs = [node: NodeId, epoch: number][];

/** Lists of values are never changed, so the leader, its log and its messages can share them. */
const noValues: Uint8Array[] = [];

const matchedOf = ({ matched }: Progress): number => matched;
const beatOf = ({ beat }: Progress): number => beat;

/** Replicates under one term. */
export class Replication {
  readonly term: Term;
  /** The values of the slots after `term.chosen`. */
  open = noValues;
  /** The nodes of the intent in its order, then the leader if it is not one of them, then the learners. */
  copies: readonly Progress[];
  /** The last slot that an earlier leader may have proposed. The slots up to it are called inherited. */
  readonly lastInheritedSlot: number;
  /** When slots were last seen to be on their way to another zone. */
  sendingAtMs = 0;
  /** While this is set the leader takes no new writes, so that the open slots get committed before a handoff. */
  isDraining = false;
  readonly #host: PaxosHost;
  readonly #log: Log;
  readonly #own: OwnNode;
  readonly #lease: LeaderLease;
  #openBytes = 0;
  #isUnloading = false;
  #beatSent = 0;
  #beatConfirmed = 0;
  #beatWanted = 0;
  #progressAtMs: number;

  constructor(host: PaxosHost, own: OwnNode, term: Term, inheritedCount: number) {
    assert(own.log.applied >= term.chosen, "a leader starts with the chosen prefix applied");
    this.term = term;
    this.#host = host;
    this.#log = own.log;
    this.#own = own;
    this.lastInheritedSlot = term.chosen + inheritedCount;
    this.#lease = new LeaderLease(host, term.intent);
    this.#progressAtMs = this.#now();
    const acceptors = nodesOf(term.intent).concat(includes(term.intent, host.self) ? [] : [host.self]);
    this.copies = acceptors.map((node) => this.#newProgress(node, true));
  }

  /** The last slot that has a proposal. */
  get lastSlot(): number {
    return this.term.chosen + this.open.length;
  }

  get hasRoom(): boolean {
    const { slotsInFlightMax, bytesInFlightMax } = this.#host.tuning;
    return !this.isDraining && this.open.length < slotsInFlightMax && this.#openBytes < bytesInFlightMax;
  }

  /** Whether every inherited slot is applied, so that the state holds every write acknowledged so far (rule 10). */
  get hasAppliedInherited(): boolean {
    return this.#log.applied >= this.lastInheritedSlot;
  }

  /** The slot up to which a write quorum has acknowledged every one under this term. Negative until one answers. */
  get quorumMatchedSlot(): number {
    return quorumValueOf(this.term.intent, this.copies, matchedOf);
  }

  get reachesQuorum(): boolean {
    return isWriteQuorum(this.term.intent, (node) => this.#host.isUp(node));
  }

  /** Whether it waits for a write quorum. */
  get isBusy(): boolean {
    return this.open.length > 0 || this.#beatWanted > this.#beatConfirmed;
  }

  /** Whether it has waited for a write quorum so long that it should step down. */
  get isStuck(): boolean {
    return this.isBusy && this.#host.now() - this.#progressAtMs > this.#host.tuning.giveUpMs;
  }

  /** Whether it waits for no node that is up. */
  get isQuiet(): boolean {
    if (this.isBusy) return false;
    for (const progress of this.copies)
      if (this.#awaitsAnswer(progress) && this.#host.isUp(progress.node)) return false;
    return true;
  }

  /** The nodes that may lack a chosen value, or the view. */
  get lagging(): NodeId[] {
    return this.copies.filter((progress) => this.#lags(progress)).map(({ node }) => node);
  }

  /** None if the policy reads without leases, even if it has only just changed. */
  get epochs(): Epochs {
    if (this.#lease.requestMs === 0) return [];
    return this.copies.filter(({ epoch }) => epoch !== 0).map(({ node, epoch }) => [node, epoch]);
  }

  progressOf(node: NodeId): Progress | undefined {
    for (const progress of this.copies) if (progress.node === node) return progress;
    return undefined;
  }

  /** Proposes `values` for the next slots. The caller must not change the list afterwards. */
  propose(values: Uint8Array[]): void {
    const nowMs = this.#now();
    const first = this.lastSlot + 1;
    this.#isUnloading = false;
    this.#expectAnswers(nowMs);
    this.open = this.open.length === 0 ? values : this.open.concat(values);
    for (const value of values) this.#openBytes += value.length;
    this.#broadcast(first, values, nowMs);
  }

  /**
   * Whether a read may be served now, with no message. Renews the lease in the background if that is due. Ask at every
   * read: the process may have been paused since the last.
   */
  holdsLease(): boolean {
    const nowMs = this.#host.now();
    if (nowMs < this.#lease.freshUntilMs) return true;
    if (!this.hasAppliedInherited) return false;
    const state = this.#lease.check(this.term.intent, this.copies, nowMs);
    if (state === "due") this.#broadcast(this.lastSlot + 1, noValues, Math.floor(nowMs));
    return state !== "none";
  }

  /**
   * Asks a write quorum to confirm that this node still leads, and returns the number of that round. Reads that arrived
   * before the round may be served once it is confirmed (rule 11).
   */
  beginReadRound(): number {
    const nowMs = this.#now();
    this.#expectAnswers(nowMs);
    this.#broadcast(this.lastSlot + 1, noValues, nowMs);
    return (this.#beatWanted = this.#beatSent);
  }

  isReadRoundConfirmed(round: number): boolean {
    return this.#beatConfirmed >= round && this.hasAppliedInherited;
  }

  /** Tells every replica what is chosen, since no further proposal will carry that news. */
  prepareToUnload(): void {
    this.#isUnloading = true;
  }

  /** Sets the nodes outside the intent that get the chosen values. */
  setLearners(learners: NodeId[]): void {
    const isKept = ({ node, isAcceptor }: Progress): boolean => isAcceptor || learners.includes(node);
    if (!this.copies.every(isKept)) this.copies = this.copies.filter(isKept);
    for (const node of learners)
      if (!this.progressOf(node))
        this.#sendChosen(this.#addLearner(node), this.#chosenMessage(this.term.chosen + 1, []));
  }

  /** Restores what the leader knew when the partition was unloaded: every copy but `lagging` is up to date. */
  resume(lagging: NodeId[], learners: NodeId[], epochs: Epochs): void {
    for (const node of learners) if (!this.progressOf(node)) this.#addLearner(node);
    for (const progress of this.copies) {
      progress.epoch = epochs.find(([node]) => node === progress.node)?.[1] ?? 0;
      if (lagging.includes(progress.node)) continue;
      progress.knowsView = true;
      progress.matched = progress.applied = this.lastSlot;
      progress.isBehind = false;
    }
  }

  /** Sends the view to these nodes or to all, and repeats it until they answer. */
  resendView(nodes?: NodeId[]): void {
    for (const progress of this.copies) {
      if (progress.node === this.#host.self || nodes?.includes(progress.node) === false) continue;
      progress.knowsView = false;
      progress.beatBeforeView = this.#beatSent;
      progress.resends = 0;
      this.#resend(progress);
    }
  }

  /** Sends the view with the next proposal, or by itself if there is none before the time for a resend. */
  resendViewLater(): void {
    for (const progress of this.copies) {
      if (progress.node === this.#host.self) continue;
      progress.knowsView = false;
      progress.beatBeforeView = this.#beatSent;
      this.#startWaiting(progress, this.#now());
    }
  }

  handleAccepted(from: NodeId, accepted: MessageOf<"accepted">): void {
    const { term } = this;
    const progress = this.progressOf(from);
    if (!progress?.isAcceptor || accepted.turn !== term.turn || !isSame(accepted.ballot, term.ballot)) return;
    const isLatest = accepted.beat >= progress.beat;
    const hasAdvanced =
      accepted.matched > progress.matched || (progress.matched >= this.lastSlot && accepted.beat > progress.beat);
    if (isLatest) this.#noteApplied(progress, accepted.applied, accepted.behind);
    progress.knowsView ||= accepted.beat > progress.beatBeforeView;
    progress.matched = Math.max(progress.matched, accepted.matched);
    progress.beat = Math.max(progress.beat, accepted.beat);
    // The usual answer leaves nothing outstanding. The next proposal then restarts the timers, so it needs no clock.
    if (hasAdvanced) progress.resends = 0;
    if (hasAdvanced && this.#awaitsAccepted(progress)) progress.waitingSinceMs = this.#now();
    this.#lease.handleAccepted(progress, accepted, isLatest);

    // Only an answer beyond what the quorum has reached can advance it, so others skip the computation.
    if (this.#beatWanted > this.#beatConfirmed && progress.beat > this.#beatConfirmed) this.#maybeConfirmRound();
    if (progress.matched > term.chosen) this.#maybeCommit();
    if (progress.probe && accepted.beat >= progress.probe.beat) this.#resendIfLost(progress);
    // A repaired replica may promise again once every slot that it may have accepted is chosen. Fill them with no-ops.
    const unfilled = accepted.lostThrough - this.lastSlot;
    if (unfilled > 0 && this.hasRoom)
      this.propose(Array<Uint8Array>(Math.min(unfilled, this.#host.tuning.slotsInFlightMax)).fill(noOp));
  }

  /** Takes a learner's acknowledgement, or an acceptor's report that it has caught up. */
  handleLearned(from: NodeId, { applied, behind }: MessageOf<"taught">): void {
    const progress = this.progressOf(from);
    if (progress?.isAcceptor) this.#resend(progress);
    if (!progress || progress.isAcceptor) return;
    progress.knowsView = true;
    if (applied > progress.applied) this.#startWaiting(progress, this.#now());
    this.#noteApplied(progress, applied, behind);
  }

  tick(): void {
    const nowMs = this.#now();
    for (const progress of this.copies) {
      const { node } = progress;
      if (!this.#awaitsAnswer(progress) || !this.#host.isUp(node)) continue;
      if (this.#host.isSending(node, "log")) {
        this.sendingAtMs = nowMs;
        if (progress.isAcceptor && progress.matched < this.lastSlot) this.#progressAtMs = nowMs;
        // A round for reads does not wait for the slots, and may have been lost.
        if (!progress.isAcceptor || progress.beat >= this.#beatWanted) this.#startWaiting(progress, nowMs);
      }
      const waitMs = answerTimeoutMs(this.#host, [node]) * 2 ** Math.min(progress.resends, 3);
      // Resending to a node that is only behind would put it further behind (rule 23).
      const behindMs = 2 * this.#host.acknowledgementMs(node);
      if (nowMs - progress.waitingSinceMs >= Math.max(waitMs, behindMs)) this.#resend(progress);
    }
  }

  #maybeConfirmRound(): void {
    const beat = quorumValueOf(this.term.intent, this.copies, beatOf);
    if (beat <= this.#beatConfirmed) return;
    this.#beatConfirmed = beat;
    if (this.open.length === 0 && this.isBusy) this.#progressAtMs = this.#now();
  }

  #maybeCommit(): void {
    const { term, open } = this;
    const first = term.chosen + 1;
    const count = Math.min(open.length, this.quorumMatchedSlot - term.chosen);
    if (count <= 0) return;
    const values = count === open.length ? open : open.slice(0, count);
    this.open = count === open.length ? noValues : open.slice(count);
    for (const value of values) {
      this.#openBytes -= value.length;
      this.#host.count("slot_chosen");
    }
    term.chosen += count;
    if (this.isBusy) this.#progressAtMs = this.#now();
    this.#log.commit(term.ballot, term.chosen);
    // One message for all, so that it crosses to each zone once.
    let message: MessageOf<"teach"> | undefined;
    for (const progress of this.copies)
      if (!progress.isAcceptor) this.#sendChosen(progress, (message ??= this.#chosenMessage(first, values)));
  }

  #broadcast(first: number, values: Uint8Array[], nowMs: number): void {
    const accept = this.#proposal(first, values, nowMs);
    const { self } = this.#host;
    this.#lease.requestedAtMs = nowMs;
    this.#acceptOwn(accept, values.length > 0);
    for (const progress of this.copies)
      if (progress.isAcceptor && progress.node !== self) this.#sendAccept(progress, accept);
  }

  /**
   * Gives a proposal to the leader's own acceptor, and counts the acknowledgement once the disk has synced. It takes no
   * message. If nothing new is stored, the disk may be synced already, so the count is put off to a step of its own.
   */
  #acceptOwn(accept: MessageOf<"accept">, storesValues: boolean): void {
    const host = this.#host;
    const accepted = this.#own.acceptor.accept(host.self, accept);
    if (!accepted) return;
    if (storesValues) host.acknowledgeOwn(accepted);
    else host.soon(() => host.acknowledgeOwn(accepted));
  }

  #resend(progress: Progress): void {
    const { node } = progress;
    progress.waitingSinceMs = this.#now();
    progress.resends++;
    if (!progress.isAcceptor) {
      this.#sendChosen(progress, this.#chosenMessage(this.term.chosen + 1, []));
      return;
    }
    const values = this.#unmatched(progress);
    if (node === this.#host.self) {
      this.#acceptOwn(this.#proposalOfLast(values), false);
      return;
    }
    const isSending = this.#host.isSending(node, "log");
    const isLarge = bytesOf(values) > this.#host.tuning.bulkBytes;
    const accept = this.#proposalOfLast(isSending || isLarge ? noValues : values);
    if (isLarge && !isSending) progress.probe ??= { beat: accept.beat, last: this.lastSlot };
    this.#sendAccept(progress, accept);
  }

  /** Large values are sent again only when an answer shows that they were lost. Others in that zone share the message. */
  #resendIfLost(progress: Progress): void {
    const host = this.#host;
    const { node, probe, matched, isBehind } = progress;
    progress.probe = undefined;
    const values = this.#unmatched(progress);
    if (!probe || matched >= probe.last || isBehind || values.length === 0 || host.isSending(node, "log")) return;
    const accept = this.#proposalOfLast(values);
    const isFar = host.zoneOf(node) !== host.zoneOf(host.self);
    for (const other of this.copies) {
      const lacksTheSame =
        isFar && other.probe && other.matched <= matched && host.zoneOf(other.node) === host.zoneOf(node);
      if (other !== progress && !lacksTheSame) continue;
      other.probe = undefined;
      other.waitingSinceMs = accept.sentAtMs;
      this.#sendAccept(other, accept);
    }
  }

  #unmatched({ matched }: Progress): Uint8Array[] {
    return this.open.slice(Math.max(0, matched - this.term.chosen));
  }

  #proposalOfLast(values: Uint8Array[]): MessageOf<"accept"> {
    return this.#proposal(this.lastSlot + 1 - values.length, values, this.#now());
  }

  #sendAccept({ node, matched, knowsView, resends }: Progress, accept: MessageOf<"accept">): void {
    // An empty proposal overtakes large slots that are on their way. If it called them chosen, the acceptor would fetch
    // them a second time.
    const overtakes = accept.values.length === 0 && this.#host.isSending(node, "log");
    const sent = overtakes ? { ...accept, chosen: Math.min(accept.chosen, Math.max(0, matched)) } : accept;
    this.#host.send(node, sent, !knowsView || resends > 1);
  }

  #sendChosen({ node, knowsView }: Progress, message: MessageOf<"teach">): void {
    this.#host.send(node, message, !knowsView || message.values.length === 0);
  }

  #chosenMessage(first: number, values: Uint8Array[]): MessageOf<"teach"> {
    return { type: "teach", version: this.#log.machine?.settingsVersion ?? 0, first, values };
  }

  #proposal(first: number, values: Uint8Array[], sentAtMs: number): MessageOf<"accept"> {
    const { ballot, turn, chosen } = this.term;
    const beat = (this.#beatSent = this.#host.nextBeat());
    return { type: "accept", ballot, turn, first, values, chosen, beat, sentAtMs, leaseMs: this.#lease.requestMs };
  }

  /** Restarts the timer of the quorum, and the resend timer of each node, if it had no answer outstanding. */
  #expectAnswers(nowMs: number): void {
    if (!this.isBusy) this.#progressAtMs = nowMs;
    for (const progress of this.copies) {
      const waiting = progress.isAcceptor ? this.#awaitsAccepted(progress) : this.#lags(progress);
      if (!waiting) this.#startWaiting(progress, nowMs);
    }
  }

  #startWaiting(progress: Progress, nowMs: number): void {
    progress.waitingSinceMs = nowMs;
    progress.resends = 0;
  }

  #awaitsAccepted(progress: Progress): boolean {
    const roundIsOpen = this.#beatWanted > this.#beatConfirmed;
    return progress.matched < this.lastSlot || (roundIsOpen && progress.beat < this.#beatWanted);
  }

  #awaitsAnswer(progress: Progress): boolean {
    if (progress.isAcceptor && this.#awaitsAccepted(progress)) return true;
    // A replica in the leader's zone serves no reads, so it can learn what is chosen from the next proposal. One that names
    // epochs is in that zone.
    const canWait = progress.isAcceptor && progress.knowsView && !progress.isBehind && !this.#mayStayIdle;
    return this.#lags(progress) && !(canWait && (progress.epoch !== 0 || this.#host.rttMs(progress.node) === 0));
  }

  /** Whether no further proposal is expected. Many a new partition gets only its first write. */
  get #mayStayIdle(): boolean {
    return this.#isUnloading || (this.term.chosen === 1 && this.term.ballot[0] === 0);
  }

  #lags({ node, knowsView, isBehind, applied }: Progress): boolean {
    return (!knowsView || isBehind || applied < this.term.chosen) && node !== this.#host.self;
  }

  #noteApplied(progress: Progress, applied: number, behind: boolean): void {
    progress.applied = applied;
    progress.isBehind = behind;
    progress.hasAnswered = true;
  }

  /** The time in whole milliseconds. To round it down is safe, since a lease is counted from it. */
  #now(): number {
    return Math.floor(this.#host.now());
  }

  #addLearner(node: NodeId): Progress {
    const progress = this.#newProgress(node, false);
    this.copies = this.copies.concat(progress);
    return progress;
  }

  #newProgress(node: NodeId, isAcceptor: boolean): Progress {
    return {
      node,
      isAcceptor,
      knowsView: false,
      beatBeforeView: 0,
      matched: -1,
      applied: 0,
      isBehind: true,
      beat: 0,
      hasAnswered: false,
      waitingSinceMs: this.#now(),
      resends: 0,
      probe: undefined,
      grantEndMs: 0,
      epoch: 0,
      support: this.#host.nodeSupport.supportFrom(node),
    };
  }
}
