/**
 * Section 4.5, read leases: a leader that holds a lease answers reads from its own state, with no message (rule 10).
 * `LeaderLease` is the leader's side, which `Replication.holdsLease` asks. `LeaseGrants` is the acceptor's, which
 * `Acceptor.handlePrepare` waits for.
 *
 * The paper: (1) a request for a lease rides on each proposal, and the vote for it on the acceptor's answer. (2) That
 * vote, here called a grant, is a promise to answer no `prepare` until the lease expires. The grants of one write quorum
 * are enough, because every election needs a promise from one of its nodes. Garbage collection cannot threaten a lease:
 * only a later leader collects an intent, and its election has waited for that intent's grants.
 *
 * Departures, where the paper is silent on what safety needs:
 * - The leader counts from when it sent its request, and uses nine tenths of the lease, since clocks drift.
 * - Grants are not stored. A restarted acceptor waits as long as the longest lease could still run.
 * - A new leader reads only once it has applied the slots of earlier leaders, which may hold acknowledged writes.
 * - A lease ends with its term. The successor of a handoff gets grants of its own.
 *
 * A departure for liveness: an acceptor records a higher ballot at once and delays only its answer. So the old leader
 * cannot renew for ever.
 *
 * Departures for speed:
 * - A candidate does not wait for its own grant, since a leader stops reading before it runs for election again.
 * - A lease lasts a fraction of a second, not the paper's 10 s, because a failover waits for it. Reads renew it with an
 *   empty proposal. Without a lease, a read waits for one such round (rule 11, `Replication.beginReadRound`).
 * - Within a zone, a grant names an epoch in place of a length, and heartbeats renew it (rule 17, `node-leases.ts`). A
 *   write quorum may mix the two kinds, and a promise waits for both.
 * - The leader's own vote needs no grant, because it stops leading in the step in which it promises a higher ballot.
 */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import type { NodeId } from "../model/node-id.js";
import { ballotSchema } from "./ballot.js";
import type { MessageOf } from "./messages.js";
import type { PaxosHost, Support } from "./ports.js";
import { quorumRttMs, quorumValueOf, type Intent } from "./quorums.js";

/** The longest lease or support that any node may ask for. Every node must agree on it, so it is part of the wire format. */
export const leaseMsMax = 1500;

/** A leader uses this share of its lease, so it stops in time if an acceptor's clock runs up to 10% faster. */
export const usableShare = 0.9;

/** What one acceptor has granted to a term. Times are whole milliseconds, rounded to the safe side, and 0 is none. */
export interface Grant {
  /** Until when the leader may count on the grants that had a length. */
  grantEndMs: number;
  /** The epoch that the acceptor last named, and the support that the leader's node has from it. */
  epoch: number;
  readonly support: Support;
}

function supportedUntilMs({ epoch, support }: Grant): number {
  return epoch === support.epoch ? support.endMs : 0;
}

function grantedUntilMs(grant: Grant): number {
  return Math.max(grant.grantEndMs, supportedUntilMs(grant));
}

/** The leader's side: the lease of one term, which runs while the grants of a whole write quorum do. */
export class LeaderLease {
  /** Until when a read may be served with no further check. It is worked out by the reads, so writes do not pay for it. */
  freshUntilMs = 0;
  /** When a proposal last went to every acceptor. */
  requestedAtMs = 0;
  readonly #host: PaxosHost;
  readonly #lengthMs: number;
  /** Whether a grant has come since the lease was last found to have run out. */
  #hasGrant = false;

  constructor(host: PaxosHost, intent: Intent) {
    this.#host = host;
    const rttMs = quorumRttMs(intent, (node) => host.rttMs(node));
    this.#lengthMs = Math.min(leaseMsMax, Math.ceil(host.tuning.leaseBaseMs + 3 * rttMs));
  }

  /** The length of lease that a proposal asks for, which is 0 if the policy reads without leases. */
  get requestMs(): number {
    return this.#host.view.rules.policy.reads === "lease" ? this.#lengthMs : 0;
  }

  /** Counts a grant from when the request was sent, as the acceptor cannot have begun to count before that. */
  handleAccepted(grant: Grant, { sentAtMs, leaseMs, epoch }: MessageOf<"accepted">, isLatest: boolean): void {
    if (leaseMs > 0) grant.grantEndMs = Math.max(grant.grantEndMs, Math.floor(sentAtMs + leaseMs * usableShare));
    if (epoch !== undefined && isLatest) grant.epoch = epoch;
    this.#hasGrant ||= leaseMs > 0 || epoch !== undefined;
  }

  /**
   * Says whether the lease runs at `nowMs`, and whether a read should renew it. `grants` begins with the intent's nodes.
   * A lease that rests on epochs alone needs no renewal.
   */
  check(intent: Intent, grants: readonly Grant[], nowMs: number): "held" | "due" | "none" {
    if (this.requestMs === 0) return "none";
    const supportEndMs = quorumValueOf(intent, grants, supportedUntilMs);
    if (nowMs < supportEndMs) {
      // An only replica is supported for ever. The bound lets its reads see a change of the policy.
      this.freshUntilMs = Math.floor(Math.min(supportEndMs, nowMs + leaseMsMax));
      return "held";
    }
    const endMs = quorumValueOf(intent, grants, grantedUntilMs);
    if (nowMs < endMs) {
      this.freshUntilMs = Math.floor(Math.min(endMs, this.requestedAtMs + this.#host.tuning.leaseBaseMs / 2));
      return nowMs < this.freshUntilMs ? "held" : "due";
    }
    if (this.#hasGrant) this.#host.count("lease_ran_out");
    this.#hasGrant = false;
    return "none";
  }
}

/** The leader of the highest term that an acceptor has acknowledged under an epoch, and the start of it that had the epoch. */
export const holderSchema = z.object({
  leader: z.string(),
  boot: countSchema,
  ballot: ballotSchema,
  turn: countSchema,
});
export type Holder = z.infer<typeof holderSchema>;

/** The acceptor's side: the leases that it has granted. After a handoff, both leaders may have one that still runs. */
export class LeaseGrants {
  readonly #host: PaxosHost;
  /** The leader that last got a grant with a length, and when that ends. */
  #leader: NodeId | undefined;
  #untilMs = 0;
  /** Until when any other grant could still run: one to an earlier leader, under an ended epoch, or from before the restart. */
  #earlierUntilMs: number;

  constructor(host: PaxosHost, mayHaveGranted: boolean) {
    this.#host = host;
    this.#earlierUntilMs = mayHaveGranted ? Math.ceil(host.bootedAtMs + leaseMsMax) : 0;
  }

  /** Whether it knows of a wait that is not over. A grant under an epoch is no such wait until a candidate has asked. */
  get isRunning(): boolean {
    return this.#host.now() < Math.max(this.#untilMs, this.#earlierUntilMs);
  }

  /** Grants a lease, and returns its length. */
  grant(leader: NodeId, askedMs: number): number {
    const leaseMs = Math.min(askedMs, leaseMsMax);
    if (leaseMs === 0) return 0;
    if (leader !== this.#leader) {
      this.#earlierUntilMs = Math.max(this.#earlierUntilMs, this.#untilMs);
      this.#leader = leader;
    }
    this.#untilMs = Math.max(this.#untilMs, Math.ceil(this.#host.now() + leaseMs));
    return leaseMs;
  }

  /** Ends the holder's epoch. Promises then wait until the support given up to now has run out, and for no later support. */
  endEpoch({ leader, boot }: Holder): void {
    const supportEndMs = this.#host.nodeSupport.endEpoch(leader, boot);
    this.#earlierUntilMs = Math.max(this.#earlierUntilMs, supportEndMs);
  }

  /** How long the promise to `candidate` must still wait. */
  waitMsFor(candidate: NodeId): number {
    return Math.max(this.#earlierUntilMs, candidate === this.#leader ? 0 : this.#untilMs) - this.#host.now();
  }
}
