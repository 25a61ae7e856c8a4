/**
 * Section 4.5, read leases: a leader that holds a lease answers reads from its own state, with no message (rule 10).
 * `LeaderLease` is the leader's side, and `LeaseGrants` the acceptor's.
 *
 * The paper: (1) a request for a lease rides on each proposal, and the vote for it on the acceptor's answer. (2) That
 * vote, here called a grant, is a promise to answer no `prepare` until the lease expires. The grants of one write quorum
 * are enough, because every election needs a promise from one of its nodes.
 *
 * Departures, where the paper is silent on what safety needs:
 * - The leader counts from when it sent its request, and uses nine tenths of the lease, since clocks drift.
 * - Grants are not stored. A restarted acceptor waits as long as the longest lease could still run.
 * - A new leader reads only once it has applied the slots of earlier leaders, which may hold acknowledged writes.
 * - A lease ends with its term. The successor of a handoff gets grants of its own.
 *
 * Departures for speed:
 * - An acceptor records a higher ballot at once and delays only its answer. So the old leader cannot renew for ever.
 * - A lease lasts a fraction of a second, not the paper's 10 s, because a failover waits for it. Reads renew it with an
 *   empty proposal. Without a lease, a read waits for one such round (rule 11, `Replication.beginReadRound`).
 */
import type { NodeId } from "../model/node-id.js";
import type { MessageOf } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { quorumRttMs, quorumValue, type Intent } from "./quorums.js";

/** The longest lease that any node may ask for. Every node must agree on it, so it is part of the wire format. */
export const leaseMsMax = 1500;

/** A leader uses this share of its lease, so it stops in time if an acceptor's clock runs up to 10% faster. */
const usableShare = 0.9;

/** The leader's side: the lease of one term, which runs while the grants of a whole write quorum do. */
export class LeaderLease {
  readonly #host: PaxosHost;
  readonly #intent: Intent;
  readonly #lengthMs: number;
  /** For each acceptor, until when the leader may count on its grant. */
  readonly #grantEndMs = new Map<NodeId, number>();
  #endMs = -Infinity;
  #requestedAtMs = -Infinity;

  constructor(host: PaxosHost, intent: Intent) {
    this.#host = host;
    this.#intent = intent;
    const rttMs = quorumRttMs(intent, (node) => host.rttMs(node));
    this.#lengthMs = Math.min(leaseMsMax, host.tuning.leaseBaseMs + 3 * rttMs);
  }

  /** The length of lease that a proposal asks for, which is 0 if the policy reads without leases. */
  get requestMs(): number {
    return this.#host.view.rules.policy.reads === "lease" ? this.#lengthMs : 0;
  }

  /** Whether the last request is so old that a read should send another, before the lease runs out. */
  get needsRenewal(): boolean {
    return this.#host.now() - this.#requestedAtMs > this.#host.tuning.leaseBaseMs / 2;
  }

  /** Notes that a proposal has gone to every acceptor. */
  noteRequest(sentAtMs: number): void {
    this.#requestedAtMs = sentAtMs;
  }

  /** Counts a grant from when the request was sent, as the acceptor cannot have begun to count before that. */
  handleAccepted(from: NodeId, { sentAtMs, leaseMs }: MessageOf<"accepted">): void {
    const grantedEndMs = leaseMs > 0 ? sentAtMs + leaseMs * usableShare : -Infinity;
    const endMs = Math.max(grantedEndMs, this.#grantEndMs.get(from) ?? -Infinity);
    this.#grantEndMs.set(from, endMs);
    if (endMs > this.#endMs) this.#endMs = quorumValue(this.#intent, (node) => this.#grantEndMs.get(node) ?? -Infinity);
  }

  /** Whether a read may be served now. Ask at every read: the process may have been paused since the last. */
  permitsRead(hasAppliedInherited: boolean): boolean {
    if (this.#host.now() < this.#endMs) return hasAppliedInherited;
    if (this.#endMs > -Infinity) this.#host.count("lease_ran_out");
    this.#endMs = -Infinity;
    return false;
  }
}

/** The acceptor's side: the leases that it has granted. After a handoff, both leaders may have one that still runs. */
export class LeaseGrants {
  readonly #host: PaxosHost;
  readonly #untilMs = new Map<NodeId, number>();
  /** Until when a grant from before the restart could still run. */
  readonly #forgottenUntilMs: number;
  /** The latest candidate that waits for a promise. Earlier ones have lower ballots, and get none. */
  #waiting: { candidate: NodeId; sendPromise: () => void } | undefined;

  constructor(host: PaxosHost, mayHaveGranted: boolean) {
    this.#host = host;
    this.#forgottenUntilMs = mayHaveGranted ? host.bootedAtMs + leaseMsMax : -Infinity;
  }

  get isRunning(): boolean {
    return this.#waitMsFor(null) > 0;
  }

  /** Grants a lease, and returns its length. */
  grant(leader: NodeId, askedMs: number): number {
    const leaseMs = Math.min(askedMs, leaseMsMax);
    const untilMs = this.#host.now() + leaseMs;
    if (leaseMs > 0 && untilMs > (this.#untilMs.get(leader) ?? -Infinity)) this.#untilMs.set(leader, untilMs);
    return leaseMs;
  }

  /** Calls `sendPromise` once no other node than `candidate` has a grant, which may be at once. */
  whenExpired(candidate: NodeId, sendPromise: () => void): void {
    const isTimerSet = this.#waiting?.candidate === candidate;
    this.#waiting = { candidate, sendPromise };
    if (!isTimerSet) this.#maybeAnswer(candidate);
  }

  #maybeAnswer(candidate: NodeId): void {
    const waiting = this.#waiting;
    if (waiting?.candidate !== candidate) return;
    const waitMs = this.#waitMsFor(candidate);
    if (waitMs > 0) {
      this.#host.count("promise_held_for_lease");
      this.#host.after(waitMs + 1, () => this.#maybeAnswer(candidate));
      return;
    }
    this.#waiting = undefined;
    waiting.sendPromise();
  }

  /** A candidate does not wait for its own grant, since a leader stops reading before it runs for election again. */
  #waitMsFor(candidate: NodeId | null): number {
    let untilMs = this.#forgottenUntilMs;
    for (const [leader, endMs] of this.#untilMs) if (leader !== candidate) untilMs = Math.max(untilMs, endMs);
    return Math.max(0, untilMs - this.#host.now());
  }
}
