import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { ballotSchema, isAbove, isSame, noBallot, type Ballot } from "./ballot.js";
import type { NodeId } from "../model/node-id.js";
import type { PaxosHost } from "./ports.js";
import { assert } from "../base/invariants.js";
import { LeaseGrants } from "./read-leases.js";
import type { Log } from "./log.js";
import type { MessageOf } from "./messages.js";
import { withoutLargeValues } from "./promises.js";

const recordSchema = z.object({
  promise: ballotSchema,
  /** The version of the settings under which the copy was last dropped. What was sent before must not revive it. */
  droppedVersion: countSchema,
});

/** A node's role in an intent: the acceptor of Paxos, with the votes of section 4.5 and the dropping of rule 6. */
export class Acceptor {
  readonly #context: PaxosHost;
  readonly #log: Log;
  readonly #votes: LeaseGrants;
  #record: z.infer<typeof recordSchema>;
  /** The candidate whose promise is recorded, and is to be sent when the votes have ended. */
  #waiting: { candidate: NodeId; ballot: Ballot; brief: boolean } | undefined;

  constructor(context: PaxosHost, log: Log) {
    const record = context.storage.readRecord("replica", recordSchema);
    this.#context = context;
    this.#log = log;
    this.#votes = new LeaseGrants(context, record !== undefined);
    this.#record = record ?? { promise: noBallot, droppedVersion: 0 };
  }

  get promise(): Ballot {
    return this.#record.promise;
  }

  get droppedVersion(): number {
    return this.#record.droppedVersion;
  }

  /** A replica stays in memory while this holds, as its votes are nowhere else. */
  get isVoting(): boolean {
    return this.#votes.waitMsFor(null) > 0;
  }

  handlePrepare(candidate: NodeId, { ballot, brief }: MessageOf<"prepare">): void {
    if (!this.#follow(candidate, ballot)) return;
    const timerIsSet = this.#waiting?.candidate === candidate;
    this.#waiting = { candidate, ballot, brief: brief ?? false };
    if (!timerIsSet) this.#promiseWhenFree();
  }

  /** Returns whether the proposal was taken. */
  handleAccept(holder: NodeId, accept: MessageOf<"accept">): boolean {
    const { ballot, turn, first, values, chosen, beat, sentAtMs } = accept;
    if (!this.#follow(holder, ballot)) return false;
    const log = this.#log;
    // This is more than a leader has in flight. After a gap more may be ready, and the copy then catches up in steps.
    const costMax = 4 * this.#context.tuning.turnCostMax;
    log.commit(ballot, chosen, costMax);
    this.#checkRepeated(accept);
    log.accept(ballot, first, values);
    log.commit(ballot, chosen, costMax);
    this.#context.sendSynced(holder, {
      type: "accepted",
      ballot,
      turn,
      matched: log.matched(ballot),
      applied: log.applied,
      behind: log.applied < chosen || !log.machine,
      lostThrough: log.lostThrough,
      beat,
      sentAtMs,
      leaseMs: this.#votes.cast(holder, accept.leaseMs),
    });
    return true;
  }

  /** Rule 6. Returns whether the copy is gone. */
  handleDrop(leader: NodeId, { floor, version }: MessageOf<"drop">): boolean {
    // A copy that has seen later settings may have been listed again since this was sent.
    if ((this.#log.machine?.settingsVersion ?? 0) > version || !this.#follow(leader, floor)) return false;
    if (version > this.#record.droppedVersion || this.#log.applied > 0 || this.#log.open.size > 0) {
      this.#log.drop();
      this.#save({ promise: floor, droppedVersion: Math.max(version, this.#record.droppedVersion) });
      this.#context.count("copy_dropped");
    }
    this.#context.sendSynced(leader, { type: "dropped", version });
    return true;
  }

  /** A proposal that is sent again is acknowledged from the stored one, so the two must be equal. */
  #checkRepeated({ ballot, first, values }: MessageOf<"accept">): void {
    for (const [index, value] of values.entries()) {
      const stored = this.#log.open.get(first + index);
      if (!stored || !isSame(stored.ballot, ballot)) continue;
      assert(Buffer.compare(stored.value, value) === 0, "a ballot proposes one value for a slot");
    }
  }

  /** Raises the promise to `ballot`, or rejects it and returns false. */
  #follow(from: NodeId, ballot: Ballot): boolean {
    if (isAbove(this.promise, ballot)) {
      this.#context.send(from, { type: "reject", promise: this.promise });
      return false;
    }
    if (isAbove(ballot, this.promise)) {
      // What is applied is about to be acknowledged under the new ballot, so it must come back as chosen after a crash.
      this.#log.checkpoint();
      this.#save({ ...this.#record, promise: ballot });
    }
    return true;
  }

  #promiseWhenFree(): void {
    const waiting = this.#waiting;
    if (!waiting) return;
    const waitMs = this.#votes.waitMsFor(waiting.candidate);
    if (waitMs > 0) {
      this.#context.count("promise_held_for_lease");
      this.#context.after(waitMs + 1, () => {
        if (this.#waiting?.candidate === waiting.candidate) this.#promiseWhenFree();
      });
      return;
    }
    this.#waiting = undefined;
    if (!this.#follow(waiting.candidate, waiting.ballot) || !this.#log.isIntact) return;
    const { candidate, ballot, brief } = waiting;
    if (!brief && this.#context.isSending(candidate, "promise")) return;
    const accepted = [...this.#log.open].map(([slot, { ballot, value }]) => ({ slot, ballot, value }));
    const promise = { type: "promise", ballot, applied: this.#log.applied, accepted } as const;
    this.#context.sendSynced(candidate, brief ? withoutLargeValues(promise, this.#context.tuning.bulkBytes) : promise);
  }

  #save(record: z.infer<typeof recordSchema>): void {
    assert(!isAbove(this.promise, record.promise), "a replica's promise never goes back");
    this.#context.storage.writeRecord("replica", (this.#record = record));
  }
}
