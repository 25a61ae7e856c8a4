/** The simulator's own account of the leases, in true time. It is built from what nodes grant, not from what they remember. */
import { nameOf } from "#dist/model/node-id.js";
import { higherOf, isAbove, noBallot } from "#dist/paxos/ballot.js";
import { quorumValue } from "#dist/paxos/quorums.js";
import { compareTerms } from "#dist/paxos/view.js";
import { ForbiddenStep } from "../violation.js";

/** Tracks the support between nodes (rule 17). It binds its giver across restarts, whatever that remembers. */
export class SupportChecks {
  #scheduler;
  /** By giver, holder and epoch: when the support ends, the holder's start, and whether a promise has ended the epoch. */
  #epochs = new Map();
  /** The starts that have given up their support. */
  #released = new Set();

  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  given(replica, holder, { boot, leaseMs, epoch }) {
    const { nowMs, current } = this.#scheduler;
    const known = this.#epochOf(replica, holder, epoch);
    if (known.hasEnded)
      throw new ForbiddenStep(`${nameOf(replica)} supports an epoch of ${nameOf(holder)} that its promise has ended`);
    known.start = `${holder} ${boot}`;
    known.endMs = Math.max(known.endMs, nowMs + leaseMs / current.rate);
  }

  released(holder, boot) {
    this.#released.add(`${holder} ${boot}`);
  }

  endMsOf(replica, holder, epoch) {
    const { start, endMs } = this.#epochOf(replica, holder, epoch);
    return this.#released.has(start) ? 0 : endMs;
  }

  /** The replica has promised to another node, so this epoch must never be supported again. */
  end(replica, holder, epoch) {
    this.#epochOf(replica, holder, epoch).hasEnded = true;
  }

  #epochOf(replica, holder, epoch) {
    const key = `${replica} ${holder} ${epoch}`;
    if (!this.#epochs.has(key)) this.#epochs.set(key, { start: undefined, endMs: 0, hasEnded: false });
    return this.#epochs.get(key);
  }
}

/** Tracks one partition's lease grants of both kinds. A grant binds its replica across restarts and unloading. */
export class LeaseGrantChecks {
  #scheduler;
  #support;
  /** By replica and holder: when the grant ends. */
  #endsMs = new Map();
  /** By `accepted` message that has not been sent yet: when its grant ends. */
  #unsent = new WeakMap();
  /** By replica: the highest term that it has acknowledged, its holder, and the epochs that it has named for it. */
  #terms = new Map();
  /** By replica: the highest term that it has accepted a proposal of, acknowledged or not. Earlier leases have ended by then. */
  #latestTerms = new Map();
  /** By replica: the highest ballot that it has promised to a candidate in its present start. */
  #promises = new Map();

  constructor(scheduler, support) {
    this.#scheduler = scheduler;
    this.#support = support;
  }

  /** A grant runs from when the replica decides on it, and binds once the `accepted` message has been sent. */
  granted(replica, accepted) {
    const { nowMs, current } = this.#scheduler;
    if (compareTerms(accepted, this.#latestTerms.get(replica) ?? accepted) >= 0)
      this.#latestTerms.set(replica, accepted);
    this.#unsent.set(accepted, accepted.leaseMs > 0 ? nowMs + accepted.leaseMs / current.rate : 0);
  }

  sent(replica, holder, accepted) {
    if (!this.#endsMs.has(replica)) this.#endsMs.set(replica, new Map());
    const grants = this.#endsMs.get(replica);
    grants.set(holder, Math.max(grants.get(holder) ?? 0, this.#unsent.get(accepted)));

    const { ballot, turn, epoch } = accepted;
    const order = this.#terms.has(replica) ? compareTerms(accepted, this.#terms.get(replica)) : 1;
    if (order > 0) this.#terms.set(replica, { ballot, turn, holder, epochs: new Set() });
    if (order >= 0 && epoch !== undefined) this.#terms.get(replica).epochs.add(epoch);
  }

  /** A replica has decided to send a promise. */
  checkPromise(replica, candidate, ballot) {
    const { current } = this.#scheduler;
    this.#promises.set(replica, { process: current, ballot: higherOf(ballot, this.#promiseOf(replica, current)) });
    for (const [holder, endMs] of this.#endsMs.get(replica) ?? []) {
      if (holder === candidate || !this.#isAhead(endMs)) continue;
      throw new ForbiddenStep(
        `${nameOf(replica)} promises ${nameOf(candidate)} during its lease grant to ${nameOf(holder)}`,
      );
    }
    this.checkEpochs(replica, candidate, ballot);
  }

  /** This runs again when the promise leaves, since an acknowledgement may have been waiting for the disk before it. */
  checkEpochs(replica, candidate, ballot) {
    const term = this.#terms.get(replica);
    if (!term || term.holder === candidate || !isAbove(ballot, term.ballot)) return;
    if (compareTerms(this.#latestTerms.get(replica), term) > 0) return;
    const { holder, epochs } = term;
    for (const epoch of epochs) {
      if (this.#isAhead(this.#support.endMsOf(replica, holder, epoch)))
        throw new ForbiddenStep(
          `${nameOf(replica)} promises ${nameOf(candidate)} during its support of ${nameOf(holder)}`,
        );
      this.#support.end(replica, holder, epoch);
    }
  }

  checkRead(holder, term) {
    if (quorumValue(term.intent, (replica) => this.#endMsOf(replica, holder, term)) < this.#scheduler.nowMs)
      throw new ForbiddenStep(`${nameOf(holder)} reads under a lease whose grants have ended`);
  }

  /** The holder's own vote lasts until it promises a higher ballot. */
  #endMsOf(replica, holder, term) {
    if (replica === holder && !isAbove(this.#promiseOf(holder, this.#scheduler.current), term.ballot)) return Infinity;
    const acknowledged = this.#terms.get(replica);
    const epochs = acknowledged && compareTerms(acknowledged, term) === 0 ? [...acknowledged.epochs] : [];
    const supportEndsMs = epochs.map((epoch) => this.#support.endMsOf(replica, holder, epoch));
    return Math.max(this.#endsMs.get(replica)?.get(holder) ?? 0, ...supportEndsMs);
  }

  /** A promise of an earlier start may have been lost before it was synced and sent. */
  #promiseOf(replica, process) {
    const promise = this.#promises.get(replica);
    return promise?.process === process ? promise.ballot : noBallot;
  }

  #isAhead(endMs) {
    return endMs > this.#scheduler.nowMs + 1e-6;
  }
}
