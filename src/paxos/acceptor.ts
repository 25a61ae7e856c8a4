/**
 * Section 2, the acceptor of Paxos: it promises to refuse lower ballots, and accepts proposals. Every answer that
 * reports either waits for the disk (rule 4).
 *
 * As in Multi-Paxos, one promise covers all slots. The paper's `propose` and `accept` messages are called `accept` and
 * `accepted` here. The acceptor does not record intents: that is the job of `elector.ts`, which may run on other nodes.
 *
 * Section 4.5 adds to both phases: `accept` grants a read lease, and `handlePrepare` delays its promise until the leases
 * of other nodes have run out (`read-leases.ts`).
 */
import { assert } from "../base/invariants.js";
import type { NodeId } from "../model/node-id.js";
import {
  compactAcceptorRecord,
  expandAcceptorRecord,
  sharedAcceptorRecord,
  storedAcceptorSchema,
  type AcceptorRecord,
} from "./acceptor-record.js";
import { compareBallots, isAbove, isLaterHop, isSame, noBallot, type Ballot } from "./ballot.js";
import type { Log } from "./log.js";
import { noOp, type MessageOf } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { LeaseGrants } from "./read-leases.js";
import { compareTerms } from "./view.js";

/** Leaves the large values out of a promise, as a candidate in another zone mostly has them already (rule 23). */
function withoutLargeValues(promise: MessageOf<"promise">, bytesMax: number): MessageOf<"promise"> {
  const omitted = promise.accepted.filter(({ value }) => value.length > bytesMax).map(({ slot }) => slot);
  if (omitted.length === 0) return promise;
  const accepted = promise.accepted.map((entry) => (entry.value.length > bytesMax ? { ...entry, value: noOp } : entry));
  return { ...promise, accepted, omitted };
}

export class Acceptor {
  readonly #host: PaxosHost;
  readonly #log: Log;
  readonly #grants: LeaseGrants;
  #record: AcceptorRecord;
  /** The latest request whose promise waits for a lease. Earlier ones have lower ballots, and get none. */
  #waiting: { candidate: NodeId; prepare: MessageOf<"prepare"> } | undefined;

  constructor(host: PaxosHost, log: Log) {
    const stored = host.storage.readRecord("replica", storedAcceptorSchema);
    const record = stored && expandAcceptorRecord(stored);
    this.#host = host;
    this.#log = log;
    this.#grants = new LeaseGrants(host, record !== undefined);
    this.#record = sharedAcceptorRecord(record ?? { promise: noBallot, droppedVersion: 0 });
  }

  get promise(): Ballot {
    return this.#record.promise;
  }

  get droppedVersion(): number {
    return this.#record.droppedVersion;
  }

  /** Whether a grant or a wait runs that only its memory knows of, so that the partition must stay loaded. */
  get hasLeaseGrant(): boolean {
    return this.#grants.isRunning;
  }

  handlePrepare(candidate: NodeId, prepare: MessageOf<"prepare">): void {
    if (!this.#promiseOrReject(candidate, prepare.ballot) || this.#hasHadLeader(prepare.ballot)) return;
    const { holder } = this.#record;
    if (holder && holder.leader !== candidate) {
      // The holder's term is refused from now on, so its epoch needs to end only once, however often candidates ask.
      this.#grants.endEpoch(holder);
      this.#save({ ...this.#record, holder: undefined });
    }
    const isTimerSet = this.#waiting?.candidate === candidate;
    this.#waiting = { candidate, prepare };
    if (!isTimerSet) this.#maybePromise(candidate);
  }

  /** Whether no lease would delay a promise to `candidate`. Like a request for one, asking ends another holder's epoch. */
  canPromiseAtOnce(candidate: NodeId): boolean {
    if (this.#record.holder?.leader !== candidate) this.endEpoch();
    return !this.hasLeaseGrant;
  }

  /** Accepts another node's proposal, and acknowledges it once it is on disk. Returns false if it rejects. */
  handleAccept(leader: NodeId, accept: MessageOf<"accept">): boolean {
    const accepted = this.accept(leader, accept);
    if (accepted) this.#host.sendSynced(leader, accepted);
    return accepted !== undefined;
  }

  /**
   * Stores the proposed values, and applies those that the leader says are chosen. Returns the acknowledgement, which counts
   * only once the disk has synced, or undefined if it rejects.
   */
  accept(leader: NodeId, accept: MessageOf<"accept">): MessageOf<"accepted"> | undefined {
    const { ballot, turn, first, values, chosen, beat, sentAtMs } = accept;
    const log = this.#log;
    // The bound exceeds what a leader has in flight. Only a copy that has just filled a gap reaches it, and that copy
    // applies the rest in later steps.
    const costMax = 4 * this.#host.tuning.turnCostMax;
    // All hops of a ballot propose the same value for a slot, so what was accepted under the last need not be fetched.
    if (isLaterHop(ballot, this.promise)) log.commit(this.promise, chosen, costMax);
    if (!this.#promiseOrReject(leader, ballot)) return undefined;
    log.commit(ballot, chosen, costMax);
    this.#checkRepeated(accept);
    log.accept(ballot, first, values);
    log.commit(ballot, chosen, costMax);
    const epoch = this.#grantEpoch(leader, accept);
    return {
      type: "accepted",
      ballot,
      turn,
      matched: log.matched(ballot),
      applied: log.applied,
      behind: log.applied < chosen || !log.hasState,
      lostThrough: log.lostThrough,
      beat,
      sentAtMs,
      leaseMs: epoch !== undefined || leader === this.#host.self ? 0 : this.#grants.grant(leader, accept.leaseMs),
      epoch,
    };
  }

  /**
   * Deletes this node's copy, whose intent is collected (see `intent-gc.ts`). The promise stays, raised to `gcBallot`,
   * so that a leader of that intent is still refused. Returns false, and keeps the copy, if it has promised more.
   */
  dropCopy(leader: NodeId, gcBallot: Ballot, version: number): boolean {
    if (!this.#promiseOrReject(leader, gcBallot)) return false;
    if (version > this.#record.droppedVersion || this.#log.applied > 0 || this.#log.hasOpenSlots) {
      this.#log.drop();
      this.#save({
        ...this.#record,
        promise: gcBallot,
        droppedVersion: Math.max(version, this.#record.droppedVersion),
      });
      this.#host.count("copy_dropped");
    }
    return true;
  }

  /** Ends the holder's lease when the partition stops here, since it may then be deleted without an election. */
  endEpoch(): void {
    const { holder } = this.#record;
    if (holder) this.#grants.endEpoch(holder);
  }

  /** A proposal that is sent again is acknowledged from the stored one, so the two must be equal. */
  #checkRepeated({ ballot, first, values }: MessageOf<"accept">): void {
    let slot = first;
    for (const value of values) {
      const stored = this.#log.openSlot(slot++);
      if (!stored || !isSame(stored.ballot, ballot)) continue;
      assert(Buffer.compare(stored.value, value) === 0, "a ballot proposes one value for a slot");
    }
  }

  /** Raises the promise to `ballot`, or rejects it and returns false. */
  #promiseOrReject(from: NodeId, ballot: Ballot): boolean {
    const order = compareBallots(ballot, this.promise);
    if (order < 0) {
      this.#host.send(from, { type: "reject", promise: this.promise });
      return false;
    }
    if (order > 0) {
      // Applied slots will be acknowledged under the new ballot. The checkpoint keeps them applied after a crash.
      this.#log.checkpoint();
      this.#save({ ...this.#record, promise: ballot });
    }
    return true;
  }

  /**
   * Returns the epoch that the acknowledgement names, if the leader wants a lease and has this node's support. It also keeps
   * the holder up to date. A late message of an earlier term of the same ballot must not change the holder.
   */
  #grantEpoch(leader: NodeId, accept: MessageOf<"accept">): number | undefined {
    const given = accept.leaseMs > 0 ? this.#host.nodeSupport.supportGivenTo(leader) : undefined;
    const { holder } = this.#record;
    if (!given && !holder) return undefined;
    const order = holder ? compareTerms(accept, holder) : 1;
    if (order > 0 || (order === 0 && given && given.boot !== holder?.boot)) {
      const { promise: ballot } = this.#record;
      this.#save({ ...this.#record, holder: given && { leader, boot: given.boot, ballot, turn: accept.turn } });
    }
    return given?.epoch;
  }

  /** Such a ballot needs no more promises, and a late request for one must not end its leader's epoch. */
  #hasHadLeader(ballot: Ballot): boolean {
    const { holder } = this.#record;
    return holder !== undefined && !isAbove(ballot, holder.ballot);
  }

  /** Answers the waiting request once no other node than its candidate has a lease, which may be at once. */
  #maybePromise(candidate: NodeId): void {
    if (this.#waiting?.candidate !== candidate) return;
    const { ballot, brief = false } = this.#waiting.prepare;
    const isWanted = this.#promiseOrReject(candidate, ballot) && !this.#hasHadLeader(ballot);
    const waitMs = isWanted ? this.#grants.waitMsFor(candidate) : 0;
    if (waitMs > 0) {
      this.#host.count("promise_held_for_lease");
      this.#host.after(waitMs + 1, () => this.#maybePromise(candidate));
      return;
    }
    this.#waiting = undefined;
    if (isWanted) this.#sendPromise(candidate, ballot, brief);
  }

  #sendPromise(candidate: NodeId, ballot: Ballot, brief: boolean): void {
    // A damaged copy cannot say what it had accepted, so it stays silent.
    if (!this.#log.isIntact) return;
    if (!brief && this.#host.isSending(candidate, "promise")) return;
    const accepted = [...this.#log.open].map(([slot, { ballot, value }]) => ({ slot, ballot, value }));
    const promise = { type: "promise", ballot, applied: this.#log.applied, accepted } as const;
    this.#host.sendSynced(candidate, brief ? withoutLargeValues(promise, this.#host.tuning.bulkBytes) : promise);
  }

  #save(record: AcceptorRecord): void {
    assert(!isAbove(this.promise, record.promise), "a replica's promise never goes back");
    this.#record = sharedAcceptorRecord(record);
    this.#host.storage.writeRecord("replica", this.#host.clusterVersion >= 2 ? compactAcceptorRecord(record) : record);
  }
}
