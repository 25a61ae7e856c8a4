import { CompactedError, DPaxosError } from "../base/errors.js";
import { fromByteString, type ByteString } from "../base/byte-string.js";
import type { Change, KeyRange } from "../kv/commands.js";
import { defaultTuning } from "../model/tuning.js";
import { attempt, sleep, type Task } from "../base/task.js";
import type { Answer } from "../wire/requests.js";
import { unexpectedAnswer, type DataRpc } from "../rpc/data-calls.js";
import { call } from "../rpc/call-tasks.js";

/** The wait before asking again, when the partition does not exist yet, is unavailable or is overloaded. */
const pauseMs = 250;

/**
 * Reads the changes to a range of keys by long polling, as tasks. It remembers the last revision that it returned, so
 * it resumes at whichever node leads the partition. Watches, locks and groups are built on it.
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

  constructor(rpc: DataRpc, name: ByteString, { start, end }: Pick<KeyRange, "start" | "end">, after: number | null) {
    this.#rpc = rpc;
    this.#name = name;
    this.#range = { start, end };
    this.revision = after;
  }

  get partition(): string {
    return fromByteString(this.#name);
  }

  /** Polls once. The result may be empty. */
  *poll(timeoutMs: number): Task<Change[]> {
    const after = this.revision;
    const answer = yield* this.#ask(after, timeoutMs);
    if (answer.type === "changes") {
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
    else yield* sleep(this.#rpc.clock, pauseMs);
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

  *#ask(after: number | null, timeoutMs: number): Task<Answer> {
    const { clock } = this.#rpc;
    const body = { type: "watch", ...this.#range, after } as const;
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
