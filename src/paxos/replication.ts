import { assert } from "../base/invariants.js";
import type { NodeId } from "../model/node-id.js";
import type { Acceptor } from "./acceptor.js";
import { isSame } from "./ballot.js";
import type { Log } from "./log.js";
import { bytesOf, noOp, type MessageOf, type Term } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { isWriteQuorum, nodesOf, quorumValue } from "./quorums.js";
import { LeaderLease } from "./read-leases.js";
import { answerTimeoutMs } from "./timeouts.js";

/** What the leader knows of a node that holds a copy. */
export interface Progress {
  /** Whether it takes proposals. Any other node is a learner, which gets only the chosen values. */
  isAcceptor: boolean;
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
  heardAtMs: number;
  /** Since when the leader has waited for it to make progress, and how often it has resent in that time. */
  waitingSinceMs: number;
  resends: number;
  /** An unanswered empty proposal, sent to find out whether the large slots up to `last` arrived (rule 23). */
  probe: { beat: number; last: number } | undefined;
}

/**
 * Phase 2 of Paxos at the leader, which the paper calls the Replication phase and leaves unchanged. The leader proposes
 * values under its term, and a value is chosen once a write quorum of its intent has accepted it.
 *
 * The leader's own copy takes proposals like any acceptor, and counts in a quorum only if the node is in the intent.
 */
export class Replication {
  readonly term: Term;
  /** The values of the slots after `term.chosen`. */
  readonly open: Uint8Array[] = [];
  readonly copies = new Map<NodeId, Progress>();
  /** The last slot that an earlier leader may have proposed. The slots up to it are called inherited. */
  readonly lastInheritedSlot: number;
  /** When slots were last seen to be on their way to another zone. */
  sendingAtMs = -Infinity;
  /** While this is set the leader takes no new writes, so that the open slots get committed before a handoff. */
  isDraining = false;
  readonly #host: PaxosHost;
  readonly #log: Log;
  readonly #acceptor: Acceptor;
  readonly #lease: LeaderLease;
  #openBytes = 0;
  #isUnloading = false;
  #beatSent = 0;
  #beatConfirmed = 0;
  #beatWanted = 0;
  #progressAtMs: number;

  constructor(host: PaxosHost, log: Log, acceptor: Acceptor, term: Term, inheritedCount: number) {
    assert(log.applied >= term.chosen, "a leader starts with the chosen prefix applied");
    this.term = term;
    this.#host = host;
    this.#log = log;
    this.#acceptor = acceptor;
    this.lastInheritedSlot = term.chosen + inheritedCount;
    this.#lease = new LeaderLease(host, term.intent);
    this.#progressAtMs = host.now();
    for (const node of [host.self, ...nodesOf(term.intent)]) this.copies.set(node, this.#newProgress(true));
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
    return this.#quorum("matched");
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
    for (const [node, progress] of this.copies)
      if (this.#awaitsAnswer(node, progress) && this.#host.isUp(node)) return false;
    return !this.isBusy;
  }

  /** The nodes that may lack a chosen value, or the view. */
  get lagging(): NodeId[] {
    return [...this.copies].filter(([, progress]) => this.#lags(progress)).map(([node]) => node);
  }

  propose(values: Uint8Array[]): void {
    if (!this.isBusy) this.#progressAtMs = this.#host.now();
    const first = this.lastSlot + 1;
    this.#isUnloading = false;
    this.#expectAnswers();
    for (const value of values) {
      this.open.push(value);
      this.#openBytes += value.length;
    }
    this.#broadcast(first, values);
  }

  /** Whether a read may be served now, with no message. Renews the lease in the background if that is due. */
  holdsLease(): boolean {
    if (!this.#lease.permitsRead(this.hasAppliedInherited)) return false;
    if (this.#lease.needsRenewal) this.#broadcast(this.lastSlot + 1, []);
    return true;
  }

  /**
   * Asks a write quorum to confirm that this node still leads, and returns the number of that round. Reads that arrived
   * before the round may be served once it is confirmed (rule 11).
   */
  beginReadRound(): number {
    if (!this.isBusy) this.#progressAtMs = this.#host.now();
    this.#expectAnswers();
    this.#broadcast(this.lastSlot + 1, []);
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
    for (const [node, { isAcceptor }] of this.copies)
      if (!isAcceptor && !learners.includes(node)) this.copies.delete(node);
    for (const node of learners) {
      if (this.copies.has(node)) continue;
      const progress = this.#newProgress(false);
      this.copies.set(node, progress);
      this.#sendChosen(node, progress, this.#chosenMessage(this.term.chosen + 1, []));
    }
  }

  /** Restores what the leader knew when the partition was unloaded: every copy but `lagging` is up to date. */
  resume(lagging: NodeId[], learners: NodeId[]): void {
    for (const node of learners) if (!this.copies.has(node)) this.copies.set(node, this.#newProgress(false));
    for (const [node, progress] of this.copies) {
      if (lagging.includes(node)) continue;
      Object.assign(progress, { knowsView: true, matched: this.lastSlot, applied: this.lastSlot, isBehind: false });
    }
  }

  /** Sends the view to these nodes, and repeats it until they answer. */
  resendView(nodes: Iterable<NodeId> = this.copies.keys()): void {
    for (const node of nodes) {
      const progress = this.copies.get(node);
      if (!progress || node === this.#host.self) continue;
      Object.assign(progress, { knowsView: false, beatBeforeView: this.#beatSent, resends: 0 });
      this.#resend(node, progress);
    }
  }

  handleAccepted(from: NodeId, accepted: MessageOf<"accepted">): void {
    const progress = this.copies.get(from);
    if (!progress?.isAcceptor || !isSame(accepted.ballot, this.term.ballot) || accepted.turn !== this.term.turn) return;
    if (accepted.beat >= progress.beat) this.#noteApplied(progress, accepted.applied, accepted.behind);
    progress.knowsView ||= accepted.beat > progress.beatBeforeView;
    if (accepted.matched > progress.matched || (progress.matched >= this.lastSlot && accepted.beat > progress.beat)) {
      this.#startWaiting(progress);
    }
    progress.matched = Math.max(progress.matched, accepted.matched);
    progress.beat = Math.max(progress.beat, accepted.beat);
    this.#lease.handleAccepted(from, accepted);

    // Only an answer beyond what the quorum has reached can advance it, so others skip the computation.
    const beat = progress.beat > this.#beatConfirmed ? this.#quorum("beat") : -Infinity;
    if (beat > this.#beatConfirmed && this.open.length === 0) this.#progressAtMs = this.#host.now();
    this.#beatConfirmed = Math.max(this.#beatConfirmed, beat);
    if (progress.matched > this.term.chosen) this.#maybeCommit();
    if (progress.probe && accepted.beat >= progress.probe.beat) this.#resendIfLost(from, progress);
    // A repaired replica may promise again once every slot that it may have accepted is chosen. Fill them with no-ops.
    const unfilled = Math.min(accepted.lostThrough - this.lastSlot, this.#host.tuning.slotsInFlightMax);
    if (unfilled > 0 && this.hasRoom) this.propose(Array<Uint8Array>(unfilled).fill(noOp));
  }

  /** Takes a learner's acknowledgement, or an acceptor's report that it has caught up. */
  handleLearned(from: NodeId, { applied, behind }: MessageOf<"taught">): void {
    const progress = this.copies.get(from);
    if (progress?.isAcceptor) this.#resend(from, progress);
    if (!progress || progress.isAcceptor) return;
    progress.knowsView = true;
    if (applied > progress.applied) this.#startWaiting(progress);
    this.#noteApplied(progress, applied, behind);
  }

  tick(): void {
    const now = this.#host.now();
    for (const [node, progress] of this.copies) {
      if (!this.#awaitsAnswer(node, progress) || !this.#host.isUp(node)) continue;
      if (this.#host.isSending(node, "log")) {
        this.sendingAtMs = now;
        if (progress.isAcceptor && progress.matched < this.lastSlot) this.#progressAtMs = now;
        // A round for reads does not wait for the slots, and may have been lost.
        if (!progress.isAcceptor || progress.beat >= this.#beatWanted) this.#startWaiting(progress);
      }
      const waitMs = answerTimeoutMs(this.#host, [node]) * 2 ** Math.min(progress.resends, 3);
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
      this.#host.count("slot_chosen");
    }
    term.chosen += values.length;
    this.#progressAtMs = this.#host.now();
    this.#log.commit(term.ballot, term.chosen);
    // One message for all, so that it crosses to each zone once.
    let message: MessageOf<"teach"> | undefined;
    for (const [node, progress] of this.copies)
      if (!progress.isAcceptor) this.#sendChosen(node, progress, (message ??= this.#chosenMessage(first, values)));
  }

  #broadcast(first: number, values: Uint8Array[]): void {
    const accept = this.#proposal(first, values);
    this.#lease.noteRequest(accept.sentAtMs);
    for (const [node, progress] of this.copies) if (progress.isAcceptor) this.#sendAccept(node, progress, accept);
  }

  #resend(node: NodeId, progress: Progress): void {
    progress.waitingSinceMs = this.#host.now();
    progress.resends++;
    if (!progress.isAcceptor) {
      this.#sendChosen(node, progress, this.#chosenMessage(this.term.chosen + 1, []));
      return;
    }
    const values = this.#unmatched(progress);
    const isSending = this.#host.isSending(node, "log");
    const isLarge = node !== this.#host.self && bytesOf(values) > this.#host.tuning.bulkBytes;
    const accept = isSending || isLarge ? this.#proposal(this.lastSlot + 1, []) : this.#proposalOfLast(values);
    if (isLarge && !isSending) progress.probe ??= { beat: accept.beat, last: this.lastSlot };
    this.#sendAccept(node, progress, accept);
  }

  /** Large values are sent again only when an answer shows that they were lost. Others in that zone share the message. */
  #resendIfLost(node: NodeId, progress: Progress): void {
    const host = this.#host;
    const { probe, matched, isBehind } = progress;
    progress.probe = undefined;
    const values = this.#unmatched(progress);
    if (!probe || matched >= probe.last || isBehind || values.length === 0 || host.isSending(node, "log")) return;
    const accept = this.#proposalOfLast(values);
    const isFar = host.zoneOf(node) !== host.zoneOf(host.self);
    for (const [other, otherProgress] of this.copies) {
      const lacksTheSame =
        isFar && otherProgress.probe && otherProgress.matched <= matched && host.zoneOf(other) === host.zoneOf(node);
      if (other !== node && !lacksTheSame) continue;
      otherProgress.probe = undefined;
      otherProgress.waitingSinceMs = host.now();
      this.#sendAccept(other, otherProgress, accept);
    }
  }

  #unmatched({ matched }: Progress): Uint8Array[] {
    return this.open.slice(Math.max(0, matched - this.term.chosen));
  }

  #proposalOfLast(values: Uint8Array[]): MessageOf<"accept"> {
    return this.#proposal(this.lastSlot + 1 - values.length, values);
  }

  #sendAccept(node: NodeId, progress: Progress, accept: MessageOf<"accept">): void {
    if (node === this.#host.self) {
      this.#acceptor.handleAccept(node, accept);
      return;
    }
    // An empty proposal overtakes large slots that are on their way. If it called them chosen, the acceptor would fetch
    // them a second time.
    const overtakes = accept.values.length === 0 && this.#host.isSending(node, "log");
    const sent = overtakes ? { ...accept, chosen: Math.min(accept.chosen, Math.max(0, progress.matched)) } : accept;
    this.#host.send(node, sent, !progress.knowsView || progress.resends > 1);
  }

  #sendChosen(node: NodeId, progress: Progress, message: MessageOf<"teach">): void {
    this.#host.send(node, message, !progress.knowsView || message.values.length === 0);
  }

  #chosenMessage(first: number, values: Uint8Array[]): MessageOf<"teach"> {
    return { type: "teach", version: this.#log.machine?.settingsVersion ?? 0, first, values };
  }

  #proposal(first: number, values: Uint8Array[]): MessageOf<"accept"> {
    const host = this.#host;
    const { ballot, turn, chosen } = this.term;
    const leaseMs = this.#lease.requestMs;
    this.#beatSent = host.nextSerial();
    return {
      type: "accept",
      ballot,
      turn,
      first,
      values,
      chosen,
      beat: this.#beatSent,
      sentAtMs: host.now(),
      leaseMs,
    };
  }

  /** Restarts the resend timer of each node that had no answer outstanding. */
  #expectAnswers(): void {
    for (const progress of this.copies.values()) {
      const waiting = progress.isAcceptor ? this.#awaitsAccepted(progress) : this.#lags(progress);
      if (!waiting) this.#startWaiting(progress);
    }
  }

  #startWaiting(progress: Progress): void {
    progress.waitingSinceMs = this.#host.now();
    progress.resends = 0;
  }

  #awaitsAccepted(progress: Progress): boolean {
    const roundIsOpen = this.#beatWanted > this.#beatConfirmed;
    return progress.matched < this.lastSlot || (roundIsOpen && progress.beat < this.#beatWanted);
  }

  #awaitsAnswer(node: NodeId, progress: Progress): boolean {
    if (progress.isAcceptor && this.#awaitsAccepted(progress)) return true;
    // A replica in the leader's zone serves no reads, so it can learn what is chosen from the next proposal.
    const canWait = progress.isAcceptor && progress.knowsView && !progress.isBehind && !this.#isUnloading;
    return this.#lags(progress) && !(canWait && this.#host.rttMs(node) === 0);
  }

  #lags(progress: Progress): boolean {
    if (progress === this.copies.get(this.#host.self)) return false;
    return !progress.knowsView || progress.isBehind || progress.applied < this.term.chosen;
  }

  #noteApplied(progress: Progress, applied: number, behind: boolean): void {
    progress.applied = applied;
    progress.isBehind = behind;
    progress.heardAtMs = this.#host.now();
  }

  #quorum(field: "matched" | "beat"): number {
    return quorumValue(this.term.intent, (node) => this.copies.get(node)?.[field] ?? -Infinity);
  }

  #newProgress(isAcceptor: boolean): Progress {
    return {
      isAcceptor,
      knowsView: false,
      beatBeforeView: 0,
      matched: -1,
      applied: 0,
      isBehind: true,
      beat: 0,
      heardAtMs: -Infinity,
      waitingSinceMs: this.#host.now(),
      resends: 0,
      probe: undefined,
    };
  }
}
