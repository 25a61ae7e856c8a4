/**
 * Section 2, the acceptor of Paxos: it promises to refuse lower ballots, and accepts proposals. Every answer that
 * reports either waits for the disk (rule 4).
 *
 * As in Multi-Paxos, one promise covers all slots. The paper's `propose` and `accept` messages are called `accept` and
 * `accepted` here. The acceptor does not record intents: that is the job of `elector.ts`, which may run on other nodes.
 */
import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { assert } from "../base/invariants.js";
import type { NodeId } from "../model/node-id.js";
import { ballotSchema, isAbove, isSame, noBallot, type Ballot } from "./ballot.js";
import type { Log } from "./log.js";
import { noOp, type MessageOf } from "./messages.js";
import type { PaxosHost } from "./ports.js";
import { LeaseGrants } from "./read-leases.js";

const recordSchema = z.object({
  promise: ballotSchema,
  /** The version of the settings under which the copy was last dropped. Older messages must not restore the copy. */
  droppedVersion: countSchema,
});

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
  #record: z.infer<typeof recordSchema>;

  constructor(host: PaxosHost, log: Log) {
    const record = host.storage.readRecord("replica", recordSchema);
    this.#host = host;
    this.#log = log;
    this.#grants = new LeaseGrants(host, record !== undefined);
    this.#record = record ?? { promise: noBallot, droppedVersion: 0 };
  }

  get promise(): Ballot {
    return this.#record.promise;
  }

  get droppedVersion(): number {
    return this.#record.droppedVersion;
  }

  /** Whether a lease that it granted still runs. Grants are not stored, so the partition must stay loaded. */
  get hasLeaseGrant(): boolean {
    return this.#grants.isRunning;
  }

  handlePrepare(candidate: NodeId, { ballot, brief }: MessageOf<"prepare">): void {
    if (!this.#promiseOrReject(candidate, ballot)) return;
    this.#grants.whenExpired(candidate, () => this.#sendPromise(candidate, ballot, brief ?? false));
  }

  /** Stores the proposed values, and applies those that the leader says are chosen. Returns false if it rejects. */
  handleAccept(leader: NodeId, accept: MessageOf<"accept">): boolean {
    const { ballot, turn, first, values, chosen, beat, sentAtMs } = accept;
    if (!this.#promiseOrReject(leader, ballot)) return false;
    const log = this.#log;
    // The bound exceeds what a leader has in flight. Only a copy that has just filled a gap reaches it, and that copy
    // applies the rest in later steps.
    const costMax = 4 * this.#host.tuning.turnCostMax;
    log.commit(ballot, chosen, costMax);
    this.#checkRepeated(accept);
    log.accept(ballot, first, values);
    log.commit(ballot, chosen, costMax);
    this.#host.sendSynced(leader, {
      type: "accepted",
      ballot,
      turn,
      matched: log.matched(ballot),
      applied: log.applied,
      behind: log.applied < chosen || !log.machine,
      lostThrough: log.lostThrough,
      beat,
      sentAtMs,
      leaseMs: this.#grants.grant(leader, accept.leaseMs),
    });
    return true;
  }

  /**
   * Deletes this node's copy, whose intent is collected (see `intent-gc.ts`). The promise stays, raised to `gcBallot`,
   * so that a leader of that intent is still refused. Returns false, and keeps the copy, if it has promised more.
   */
  dropCopy(leader: NodeId, gcBallot: Ballot, version: number): boolean {
    if (!this.#promiseOrReject(leader, gcBallot)) return false;
    if (version > this.#record.droppedVersion || this.#log.applied > 0 || this.#log.hasOpenSlots) {
      this.#log.drop();
      this.#save({ promise: gcBallot, droppedVersion: Math.max(version, this.#record.droppedVersion) });
      this.#host.count("copy_dropped");
    }
    return true;
  }

  /** A proposal that is sent again is acknowledged from the stored one, so the two must be equal. */
  #checkRepeated({ ballot, first, values }: MessageOf<"accept">): void {
    for (const [index, value] of values.entries()) {
      const stored = this.#log.openSlot(first + index);
      if (!stored || !isSame(stored.ballot, ballot)) continue;
      assert(Buffer.compare(stored.value, value) === 0, "a ballot proposes one value for a slot");
    }
  }

  /** Raises the promise to `ballot`, or rejects it and returns false. */
  #promiseOrReject(from: NodeId, ballot: Ballot): boolean {
    if (isAbove(this.promise, ballot)) {
      this.#host.send(from, { type: "reject", promise: this.promise });
      return false;
    }
    if (isAbove(ballot, this.promise)) {
      // Applied slots will be acknowledged under the new ballot. The checkpoint keeps them applied after a crash.
      this.#log.checkpoint();
      this.#save({ ...this.#record, promise: ballot });
    }
    return true;
  }

  #sendPromise(candidate: NodeId, ballot: Ballot, brief: boolean): void {
    // A damaged copy cannot say what it had accepted, so it stays silent.
    if (!this.#promiseOrReject(candidate, ballot) || !this.#log.isIntact) return;
    if (!brief && this.#host.isSending(candidate, "promise")) return;
    const accepted = [...this.#log.open].map(([slot, { ballot, value }]) => ({ slot, ballot, value }));
    const promise = { type: "promise", ballot, applied: this.#log.applied, accepted } as const;
    this.#host.sendSynced(candidate, brief ? withoutLargeValues(promise, this.#host.tuning.bulkBytes) : promise);
  }

  #save(record: z.infer<typeof recordSchema>): void {
    assert(!isAbove(this.promise, record.promise), "a replica's promise never goes back");
    this.#host.storage.writeRecord("replica", (this.#record = record));
  }
}
