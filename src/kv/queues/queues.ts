import { fromByteString, numberKey, type ByteString } from "../../base/byte-string.js";
import type { Outcome, Page } from "../commands.js";
import type { Entries, WrittenEntry } from "../entries.js";
import type { Evaluation } from "../transaction.js";
import { writeState } from "./evaluate.js";
import { messageKey, messageKeyPrefix, queueLimits } from "./limits.js";
import { decodeState, idInOrderKey, orderEnd, orderKeyOf, orderPrefix, valueKeyOf } from "./message-rows.js";
import type { MessageState, Status } from "./message-rows.js";
import type { LeasedMessage, QueueOperationOf } from "./schemas.js";
import { messagesIn, type QueueTotals } from "./totals.js";

/** A lease looks at this many messages beyond its count, as some may be held or out of attempts. */
const spareMessages = 32;

interface QueuesHead {
  revision: number;
  timeMs: number;
  queues?: QueueTotals[] | undefined;
}

/** What has happened to messages, for the metrics. */
export type QueueEvent = "message_enqueued" | "message_leased" | "message_removed" | "message_failed";
export type QueueEvents = Map<QueueEvent, number>;

function eventOf(old: MessageState | undefined, state: MessageState | undefined): QueueEvent | undefined {
  if (!state) return old && "message_removed";
  if (state.revision !== old?.revision) return "message_enqueued";
  if (state.attempts > old.attempts) return "message_leased";
  return state.status === "failed" && old.status !== "failed" ? "message_failed" : undefined;
}

function emptyTotals(queue: ByteString): QueueTotals {
  const none = (): QueueTotals[Status] => ({ count: 0, firstMs: 0 });
  return { queue, waiting: none(), leased: none(), failed: none(), bytes: 0, leases: 0 };
}

/** The messages of one partition (rule 21). It writes their keys, and keeps their order and the head's totals. It is built for each use. */
export class Queues {
  readonly #events: QueueEvents | undefined;
  readonly #entries: Pick<Entries, "get" | "set" | "page">;
  readonly #head: QueuesHead;
  /** The statuses whose first message has been removed since the last `finish`. */
  readonly #outdated = new Map<QueueTotals[Status], ByteString>();

  constructor(entries: Pick<Entries, "get" | "set" | "page">, head: QueuesHead, events?: QueueEvents) {
    this.#events = events;
    this.#entries = entries;
    this.#head = head;
  }

  /** Writes or removes a message's state or value. Call `finish` after the last of a transaction. */
  set(key: ByteString, entry: WrittenEntry | null): void {
    if (key.startsWith(messageKeyPrefix)) {
      const old = this.#stateOf(key);
      const state = entry ? decodeState(entry.value) : undefined;
      if (old) this.#remove(key, old);
      if (state) this.#add(key, state, entry);
      const event = eventOf(old, state);
      if (event) this.#events?.set(event, (this.#events.get(event) ?? 0) + 1);
      if (state && event === "message_leased") this.#totalsOf(state.queue).leases++;
    }
    this.#entries.set(key, entry);
  }

  finish(): void {
    for (const [totals, prefix] of this.#outdated) {
      const [first] = totals.count > 0 ? this.#firstOf(prefix, totals.firstMs, 1) : [];
      totals.firstMs = first ? decodeState(first.value).atMs : 0;
    }
    this.#outdated.clear();
    const queues = this.#head.queues?.filter((totals) => messagesIn(totals) > 0);
    this.#head.queues = queues?.length === 0 ? undefined : queues;
  }

  /** Messages that a transaction across partitions holds are left for a later lease. */
  evaluateLease(
    { queue, count, leaseMs, attemptsMax }: QueueOperationOf<"lease">,
    isHeld: (key: ByteString) => boolean,
  ): Evaluation {
    const { revision, timeMs } = this.#head;
    const draft = { revision: revision + 1, timeMs, edits: new Map<ByteString, WrittenEntry | null>() };
    const messages: LeasedMessage[] = [];
    let bytes = 0;
    for (const [id, state] of this.#due(queue, count + spareMessages)) {
      const key = messageKey(id);
      if (messages.length >= count || bytes >= queueLimits.leasedBytes) break;
      if (isHeld(key)) continue;
      if (state.status === "leased" && state.attempts >= attemptsMax) {
        writeState(draft, key, { ...state, status: "failed", atMs: timeMs, error: "its lease ran out" });
        continue;
      }
      const attempts = state.attempts + 1;
      writeState(draft, key, { ...state, status: "leased", atMs: timeMs + leaseMs, attempts });
      // The outcome outlives the row, so its value must not be a view on it.
      const value = Buffer.from(this.#entries.get(valueKeyOf(key))?.value ?? []);
      messages.push({ id, revision: state.revision, attempt: attempts, value });
      bytes += value.length;
    }
    const { edits } = draft;
    const results = [{ op: "lease", messages } as const];
    return { outcome: { type: "txn", ok: true, revision: edits.size > 0 ? revision + 1 : revision, results }, edits };
  }

  /** The failure of a transaction whose edits would take a queue past a limit. One that does not grow it always passes. */
  refusalOf(edits: Evaluation["edits"]): Outcome | undefined {
    const growth = new Map<ByteString, { count: number; bytes: number }>();
    const add = (state: MessageState | undefined, sign: 1 | -1): void => {
      if (!state) return;
      const { count = 0, bytes = 0 } = growth.get(state.queue) ?? {};
      growth.set(state.queue, { count: count + sign, bytes: bytes + sign * state.valueBytes });
    };
    for (const [key, entry] of edits) {
      if (!key.startsWith(messageKeyPrefix)) continue;
      add(this.#stateOf(key), -1);
      add(entry ? decodeState(entry.value) : undefined, 1);
    }
    const all = this.#head.queues ?? [];
    let queues = all.length;
    for (const [queue, { count, bytes }] of growth) {
      const totals = all.find((each) => each.queue === queue);
      const refuse = (cause: string): Outcome => ({
        type: "failed",
        code: "LIMIT_EXCEEDED",
        message: `queue ${JSON.stringify(fromByteString(queue))} ${cause}; consume or cancel some messages first, failed ones too`,
      });
      if (!totals && ++queues > queueLimits.queues)
        return refuse(`would be one more than the ${queueLimits.queues} queues that may have messages in a partition`);
      if (count > 0 && (totals ? messagesIn(totals) : 0) + count > queueLimits.messages)
        return refuse(`is full: it may have ${queueLimits.messages} messages in a partition`);
      if (bytes > 0 && (totals?.bytes ?? 0) + bytes > queueLimits.bytes)
        return refuse(`is full: its messages in a partition may have ${queueLimits.bytes} bytes`);
    }
    return undefined;
  }

  /** The first messages that can be leased now, with their ids. Those whose lease has run out come first. */
  #due(queue: ByteString, count: number): [ByteString, MessageState][] {
    const { queues, timeMs } = this.#head;
    const totals = queues?.find((each) => each.queue === queue);
    return (["leased", "waiting"] as const).flatMap((status) => {
      if (!totals || totals[status].count === 0 || totals[status].firstMs > timeMs) return [];
      const entries = this.#firstOf(orderPrefix(queue, status), totals[status].firstMs, count, timeMs);
      return entries.map(({ key, value }): [ByteString, MessageState] => [idInOrderKey(key), decodeState(value)]);
    });
  }

  /** The scan starts at `fromMs`, and so skips the rows that are removed but still in memory. */
  #firstOf(prefix: ByteString, fromMs: number, limit: number, untilMs?: number): Page["entries"] {
    const end = untilMs === undefined ? orderEnd(prefix) : prefix + numberKey(untilMs + 1);
    return this.#entries.page({ start: prefix + numberKey(fromMs), end, limit, reverse: false }, 0).entries;
  }

  #stateOf(key: ByteString): MessageState | undefined {
    const stored = this.#entries.get(key);
    return stored ? decodeState(stored.value) : undefined;
  }

  #add(key: ByteString, state: MessageState, entry: WrittenEntry | null): void {
    const totals = this.#totalsOf(state.queue);
    const ofStatus = totals[state.status];
    ofStatus.firstMs = ofStatus.count++ === 0 ? state.atMs : Math.min(ofStatus.firstMs, state.atMs);
    totals.bytes += state.valueBytes;
    this.#entries.set(orderKeyOf(key, state), entry);
  }

  #remove(key: ByteString, state: MessageState): void {
    const totals = this.#totalsOf(state.queue);
    const ofStatus = totals[state.status];
    ofStatus.count--;
    totals.bytes -= state.valueBytes;
    if (state.atMs === ofStatus.firstMs) this.#outdated.set(ofStatus, orderPrefix(state.queue, state.status));
    this.#entries.set(orderKeyOf(key, state), null);
  }

  #totalsOf(queue: ByteString): QueueTotals {
    const all = (this.#head.queues ??= []);
    let totals = all.find((each) => each.queue === queue);
    if (!totals) all.push((totals = emptyTotals(queue)));
    return totals;
  }
}
