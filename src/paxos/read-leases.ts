/** The paper's section 4.5, by rules 10 and 11: read leases. */
import type { NodeId } from "../model/node-id.js";
import type { PaxosHost } from "./ports.js";

/** The longest lease that any node may ask for. Every node must agree on it, so it is part of the wire format. */
export const leaseMsMax = 1500;

/** A holder uses this share of its lease, so it stops in time if a replica's clock runs up to 10% faster than its own. */
const usableShare = 0.9;

export function leaseMsFor(context: PaxosHost, quorumRttMs: number): number {
  return Math.min(leaseMsMax, context.tuning.leaseBaseMs + 3 * quorumRttMs);
}

/** The holder counts from when it sent the proposal, as the vote cannot have begun before that. */
export function leaseEndMs(sentAtMs: number, leaseMs: number): number {
  return leaseMs > 0 ? sentAtMs + leaseMs * usableShare : -Infinity;
}

/** A replica's live votes. After a handoff there may be one for each holder. */
export class LeaseGrants {
  readonly #context: PaxosHost;
  readonly #untilMs = new Map<NodeId, number>();
  /** Votes are not stored, so a restarted node acts as if it had just cast the longest. */
  readonly #forgottenUntilMs: number;

  constructor(context: PaxosHost, hasEverVoted: boolean) {
    this.#context = context;
    this.#forgottenUntilMs = hasEverVoted ? context.bootedAtMs + leaseMsMax : -Infinity;
  }

  /** Returns the length that was granted. */
  cast(holder: NodeId, askedMs: number): number {
    const leaseMs = Math.min(askedMs, leaseMsMax);
    const untilMs = this.#context.now() + leaseMs;
    if (leaseMs > 0 && untilMs > (this.#untilMs.get(holder) ?? -Infinity)) this.#untilMs.set(holder, untilMs);
    return leaseMs;
  }

  /** How long `candidate` must wait for a promise. A holder that stands again has already stopped reading. */
  waitMsFor(candidate: NodeId | null): number {
    let untilMs = this.#forgottenUntilMs;
    for (const [holder, endMs] of this.#untilMs) if (holder !== candidate) untilMs = Math.max(untilMs, endMs);
    return Math.max(0, untilMs - this.#context.now());
  }
}
