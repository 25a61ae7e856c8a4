import type { ByteString } from "../../base/byte-string.js";
import { timeAt, type Position, type TopicIndex } from "../../partition/stores/topic-index.js";

/** A pass begins at most this often. After a long one, the wait grows by this much for each entry that it has passed. */
const passEveryMs = 500;
const msPerEntry = 0.5;
const missedMax = 4096;
const pageEntries = 32;

/**
 * Goes through the due entries of one topic, in passes. Between two passes it yields only the entries that come due or are
 * added. So a long backlog that is not for these consumers is not read again for each request.
 */
export class TopicScan {
  /** When the first entry after the cursor is due. It is 0 if that is not known. */
  #nextAtMs = 0;
  readonly #index: Pick<TopicIndex, "entriesAfter" | "has">;
  readonly #topic: ByteString;
  #cursor: Position = "";
  /** The entries that follow the cursor, last first. Some may have been removed since they were read. */
  #page: Position[] = [];
  /** The entries that were added behind the cursor. They take turns with the others, so that neither kind starves. */
  readonly #missed = new Set<Position>();
  #isMissedNext = false;
  #beganAtMs: number;
  #passedEntries = 0;

  constructor(index: Pick<TopicIndex, "entriesAfter" | "has">, topic: ByteString, nowMs: number) {
    this.#index = index;
    this.#topic = topic;
    this.#beganAtMs = nowMs;
  }

  /** The time from which `next` may have an entry. */
  get wakeAtMs(): number {
    return this.#missed.size > 0 ? 0 : Math.min(this.#nextAtMs, this.#nextPassAtMs);
  }

  get #nextPassAtMs(): number {
    return this.#cursor === "" ? Infinity : this.#beganAtMs + Math.max(passEveryMs, this.#passedEntries * msPerEntry);
  }

  noteAdded(position: Position): void {
    const last = this.#page[0] ?? this.#cursor;
    if (position > last) this.#nextAtMs = Math.min(this.#nextAtMs, timeAt(position));
    else if (position > this.#cursor) [this.#page, this.#nextAtMs] = [[], 0];
    else if (this.#missed.size < missedMax) this.#missed.add(position);
  }

  restart(nowMs: number): void {
    [this.#cursor, this.#page, this.#nextAtMs, this.#beganAtMs, this.#passedEntries] = ["", [], 0, nowMs, 0];
    this.#missed.clear();
  }

  /** The next entry that is due by `nowMs`. */
  next(nowMs: number): Position | undefined {
    // A pass is over once it has reached the time at which it began.
    const isOver = this.#nextAtMs > this.#beganAtMs;
    if ((isOver && nowMs >= this.#nextPassAtMs) || nowMs < this.#beganAtMs) this.restart(nowMs);
    this.#isMissedNext = !this.#isMissedNext;
    return (this.#isMissedNext ? this.#nextMissed() : undefined) ?? this.#nextInOrder(nowMs) ?? this.#nextMissed();
  }

  #nextMissed(): Position | undefined {
    for (const position of this.#missed) {
      this.#missed.delete(position);
      if (this.#index.has(this.#topic, position)) return position;
    }
    return undefined;
  }

  #nextInOrder(nowMs: number): Position | undefined {
    while (this.#nextAtMs <= nowMs) {
      if (this.#page.length === 0)
        this.#page = this.#index.entriesAfter(this.#topic, this.#cursor, pageEntries).reverse();
      const position = this.#page.at(-1);
      this.#nextAtMs = position === undefined ? Infinity : timeAt(position);
      if (position === undefined || this.#nextAtMs > nowMs) break;
      this.#page.pop();
      if (this.#cursor === "") this.#beganAtMs = nowMs;
      this.#cursor = position;
      this.#passedEntries++;
      if (this.#index.has(this.#topic, position)) return position;
    }
    return undefined;
  }
}
