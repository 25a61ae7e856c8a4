import { nameOf } from "#dist/model/node-id.js";
import { quorumValue } from "#dist/paxos/quorums.js";
import { Violation } from "./violation.js";

/** Tracks one partition's lease grants in true time. A grant binds its replica across restarts, whatever that remembers. */
export class LeaseGrantChecks {
  #scheduler;
  /** By replica and holder: when the grant ends. */
  #endsMs = new Map();
  /** By `accepted` message that has not been sent yet: when its grant ends. */
  #unsent = new WeakMap();

  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  /** A grant runs from when the replica decides on it, and binds once the `accepted` message has been sent. */
  granted(accepted) {
    const { nowMs, current } = this.#scheduler;
    this.#unsent.set(accepted, nowMs + accepted.leaseMs / current.rate);
  }

  sent(replica, holder, accepted) {
    if (!this.#endsMs.has(replica)) this.#endsMs.set(replica, new Map());
    const grants = this.#endsMs.get(replica);
    grants.set(holder, Math.max(grants.get(holder) ?? 0, this.#unsent.get(accepted)));
  }

  checkPromise(replica, candidate) {
    for (const [holder, endMs] of this.#endsMs.get(replica) ?? []) {
      if (holder === candidate || endMs <= this.#scheduler.nowMs + 1e-6) continue;
      throw new Violation(
        `${nameOf(replica)} promises ${nameOf(candidate)} during its lease grant to ${nameOf(holder)}`,
      );
    }
  }

  checkRead(holder, intent) {
    const endMs = quorumValue(intent, (replica) => this.#endsMs.get(replica)?.get(holder) ?? 0);
    if (endMs < this.#scheduler.nowMs)
      throw new Violation(`${nameOf(holder)} reads under a lease whose grants have ended`);
  }
}
