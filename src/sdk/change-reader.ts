import { CompactedError, DPaxosError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { Change, KeyRange } from "../kv/commands.js";
import { defaultTuning } from "../model/tuning.js";
import { attempt, sleep, type Task } from "../base/task.js";
import type { Answer } from "../wire/requests.js";
import { unexpectedAnswer, type DataRpc } from "../rpc/data-calls.js";
import { call } from "../rpc/call-tasks.js";
import type { Subscription } from "../rpc/subscription.js";

/** The wait before asking again, when the partition does not exist yet, is unavailable or is overloaded. */
const pauseMs = 250;

/**
 * Reads the changes to a range of keys, as tasks. It remembers the last revision that it returned, so it resumes at
 * whichever node leads the partition. Watches, locks and groups are built on it.
 *
 * It asks the leader for the changes after that revision, and for a subscription, through which later ones are pushed
 * (rule 25). Whenever it has no subscription it asks again, which against a leader that gives none is long polling.
 */
export class ChangeReader {
  /**
   * Every change up to this revision has been returned. It is null until a reader that starts from now has had an
   * answer.
   */
  revision: number | null;
  readonly #rpc: DataRpc;
  readonly #name: ByteString;
  readonly #range: { start: ByteString; end: ByteString };
  #subscription: Subscription | undefined;
  /** How often a node has failed to give a subscription to the name, while there is no partition. */
  #awaitFailures = 0;

  constructor(rpc: DataRpc, name: ByteString, { start, end }: Pick<KeyRange, "start" | "end">, after: number | null) {
    this.#rpc = rpc;
    this.#name = name;
    this.#range = { start, end };
    this.revision = after;
  }

  get partition(): string {
    return fromByteString(this.#name);
  }

  /** Waits once, for an answer or for a push. The result may be empty. `timeoutMs` limits only the wait for an answer. */
  *poll(timeoutMs: number): Task<Change[]> {
    const { streams } = this.#rpc;
    const subscription = this.#subscription;
    if (subscription && !subscription.isExhausted) {
      const changes = yield* streams.take(this.#name, subscription);
      this.revision = subscription.revision;
      return changes;
    }
    const after = this.revision;
    const answer = yield* this.#ask(after, timeoutMs);
    this.#subscription = answer.type === "subscribed" ? streams.subscriptionOf(answer) : undefined;
    if (answer.type === "changes" || answer.type === "subscribed") {
      this.revision = answer.revision;
      return answer.changes;
    }
    const remedy = "list the keys again, and watch from the list's revision";
    const unknownRevision = (state: string): CompactedError =>
      new CompactedError(
        `revision ${after ?? 0} is not one of this partition, which ${state}, so it may be from an earlier cluster; ${remedy}`,
      );
    if (answer.type === "compacted" && answer.floor < (after ?? 0))
      throw unknownRevision(`is at revision ${answer.floor}`);
    if (answer.type === "compacted")
      throw new CompactedError(
        `the changes after revision ${after ?? 0} are no longer kept, only those after ${answer.floor}; ${remedy}`,
      );
    if (answer.type !== "absent") throw unexpectedAnswer(answer);
    const deletedAt = answer.tombstone?.revision ?? 0;
    if (after !== null && after < deletedAt)
      throw new CompactedError(`the partition was deleted at revision ${deletedAt}; ${remedy}`);
    if (after !== null && after > deletedAt) throw unknownRevision("does not exist");
    if (after === null) this.revision = deletedAt;
    else if (answer.mayAwait) this.#subscription = yield* streams.awaitName(this.#name, after, this.#awaitFailures);
    if (after === null || this.#subscription) return [];
    this.#awaitFailures++;
    yield* sleep(this.#rpc.clock, pauseMs);
    return [];
  }

  /** Waits for the next changes, for as long as it takes and through any outage. */
  *next(): Task<Change[]> {
    for (;;) {
      const changes = yield* attempt(this.poll(4 * defaultTuning.watchHoldMs));
      if (!(changes instanceof DPaxosError)) {
        if (changes.length > 0) return changes;
      } else if (changes.code === "UNAVAILABLE" || changes.code === "OVERLOADED")
        yield* sleep(this.#rpc.clock, pauseMs);
      else throw changes;
    }
  }

  /** Cancels the subscription. One that is not read is otherwise cancelled after a few seconds. */
  close(): void {
    this.#subscription?.end();
  }

  *#ask(after: number | null, timeoutMs: number): Task<Answer> {
    const { clock } = this.#rpc;
    // A reader that starts from now may want only the revision.
    const body = { type: "watch", ...this.#range, after, subscribe: after === null ? undefined : true } as const;
    const deadlineMs = clock.monotonicMs() + timeoutMs;
    for (let leftMs = timeoutMs; ;) {
      const answer = yield* attempt(call(this.#rpc, this.#name, body, { timeoutMs: leftMs }));
      if (!(answer instanceof DPaxosError)) return answer;
      leftMs = Math.floor(deadlineMs - clock.monotonicMs() - pauseMs);
      if (answer.code !== "OVERLOADED" || leftMs <= 0) throw answer;
      yield* sleep(clock, pauseMs);
    }
  }
}

/** Groups changes by their revision, and keeps their order. */
export function byRevision(changes: Change[]): Change[][] {
  const groups: Change[][] = [];
  for (const change of changes) {
    const last = groups.at(-1);
    if (last?.[0]?.[0] === change[0]) last.push(change);
    else groups.push([change]);
  }
  return groups;
}
