/** A topic is a kind of work that consumers take from partitions, such as the messages of one queue (rule 21). */
import { asBuffer, type ByteString } from "../base/byte-string.js";
import { encode } from "../base/encoding.js";
import { isRestoring, type Head } from "./head.js";
import { isPlainSlot } from "./slot-codec.js";
import { hasBacklog } from "./feeds/position.js";
import { dueMsOf } from "./queues/totals.js";

/** A topic for which a partition has work. */
export interface DueTopic {
  /** A letter for its kind, and then its name. */
  topic: ByteString;
  /** The partition's time from which a consumer can take the work. */
  atMs: number;
  /** Changes when a consumer has taken some, so that the rest is offered at once, even if `atMs` stays the same. */
  serial: number;
}

const none: readonly DueTopic[] = [];

export function queueTopic(queue: string): ByteString {
  return `q${queue}`;
}

/** No consumer waits for this topic. It only lets the failed messages of a queue be found. */
export function failedTopic(queue: string): ByteString {
  return `x${queue}`;
}

export function feedTopic(feed: number): ByteString {
  return `f${feed}`;
}

export function dueTopicsOf(head: Head): readonly DueTopic[] {
  if (!(head.queues ?? head.feeds) || head.tombstone || isRestoring(head)) return none;
  const topics: DueTopic[] = [];
  for (const totals of head.queues ?? []) {
    const { queue, leases, failed } = totals;
    const dueMs = dueMsOf(totals);
    if (dueMs !== null) topics.push({ topic: queueTopic(queue), atMs: dueMs, serial: leases });
    if (failed.count > 0) topics.push({ topic: failedTopic(queue), atMs: 0, serial: 0 });
  }
  for (const { feed, position } of head.feeds ?? [])
    if (hasBacklog(position, head.revision)) topics.push({ topic: feedTopic(feed), atMs: 0, serial: 0 });
  return topics;
}

/** The operations and commands that can give a partition a topic or make one due earlier, as their names appear in a slot's MessagePack. */
const addingNames = ["enqueue", "requeue", "reschedule", "load", "attachFeeds"].map((name) =>
  Buffer.from(encode(name)),
);

/** Whether applying the slot may add a topic. This does not decode the slot, so a user's value can make it true as well. */
export function mayAddTopics(slot: Uint8Array): boolean {
  return !isPlainSlot(slot) && addingNames.some((name) => asBuffer(slot).includes(name));
}
