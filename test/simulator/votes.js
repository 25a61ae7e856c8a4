import { nameOf } from "#dist/model/node-id.js";
import { quorumValue } from "#dist/paxos/quorums.js";
import { Violation } from "./violation.js";

/** The replicas' votes for one partition, in true time. They bind across restarts, whatever a node remembers. */
export class TrueVotes {
  #scheduler;
  /** By replica and holder: when the vote ends. */
  #endsMs = new Map();
  #unsent = new WeakMap();

  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  /** A vote runs from when it is cast, and binds once its answer has left. */
  cast(accepted) {
    const { nowMs, current } = this.#scheduler;
    this.#unsent.set(accepted, nowMs + accepted.leaseMs / current.rate);
  }

  sent(replica, holder, accepted) {
    if (!this.#endsMs.has(replica)) this.#endsMs.set(replica, new Map());
    const votes = this.#endsMs.get(replica);
    votes.set(holder, Math.max(votes.get(holder) ?? 0, this.#unsent.get(accepted)));
  }

  checkPromise(replica, candidate) {
    for (const [holder, endMs] of this.#endsMs.get(replica) ?? []) {
      if (holder === candidate || endMs <= this.#scheduler.nowMs + 1e-6) continue;
      throw new Violation(`${nameOf(replica)} promises ${nameOf(candidate)} during its vote for ${nameOf(holder)}`);
    }
  }

  checkRead(holder, intent) {
    const endMs = quorumValue(intent, (replica) => this.#endsMs.get(replica)?.get(holder) ?? 0);
    if (endMs < this.#scheduler.nowMs)
      throw new Violation(`${nameOf(holder)} reads under a lease whose votes have ended`);
  }
}
