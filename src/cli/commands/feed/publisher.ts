/** Publishes a feed's events to JetStream, each with an id by which JetStream drops it if it comes again. */
import { createHash } from "node:crypto";
import { asError, inPartition } from "../../../base/errors.js";
import type { JetStream } from "../../../nats/jetstream.js";
import type { Feed } from "../../../sdk/feeds/feed.js";
import type { FeedBatch } from "../../../sdk/feeds/types.js";
import { eventsOf, type FeedEvent } from "./events.js";

/** Batches are of different partitions, so this many are published at once. */
const batchesMax = 64;
/** A larger transaction is split into parts. It is fixed, since a part must be the same each time. */
const partBytesMax = 256 * 1024;

/** The event, or its numbered parts if it is large. */
function partsOf(event: FeedEvent): (FeedEvent & { part?: number; parts?: number })[] {
  const groups: { changes: object[]; bytes: number }[] = [];
  for (const change of event.changes ?? []) {
    const bytes = Buffer.byteLength(JSON.stringify(change));
    const last = groups.at(-1);
    if (last && last.bytes + bytes <= partBytesMax) {
      last.changes.push(change);
      last.bytes += bytes;
    } else groups.push({ changes: [change], bytes });
  }
  if (groups.length <= 1) return [event];
  return groups.map(({ changes }, index) => ({ ...event, changes, part: index + 1, parts: groups.length }));
}

/** `source` tells this feed from any other, also from an earlier one of its name. It ends after `eventsMax` events. */
export async function publishFeed(
  feed: Feed,
  source: string,
  target: JetStream,
  eventsMax: number,
): Promise<{ published: number; duplicates: number }> {
  const totals = { published: 0, duplicates: 0 };
  const publish = async (batch: FeedBatch, events: FeedEvent[]): Promise<void> => {
    // One at a time, so that no message is stored behind one that has failed.
    for (const message of events.flatMap(partsOf)) {
      const identity = JSON.stringify([source, { ...message, timeMs: undefined }]);
      const id = createHash("sha256").update(identity).digest("base64url");
      totals[(await target.publish(id, JSON.stringify(message))) ? "published" : "duplicates"]++;
    }
    await batch.ack();
  };
  const running = new Set<Promise<void>>();
  const failures: Error[] = [];
  let left = eventsMax;
  try {
    for await (const batch of feed) {
      const events = eventsOf(batch);
      const task = publish(batch, events)
        .catch((error: unknown) => {
          failures.push(asError(inPartition(batch.partition, error)));
          return feed.close();
        })
        .finally(() => running.delete(task));
      running.add(task);
      if (running.size >= batchesMax) await Promise.race(running);
      if ((left -= events.length) > 0) continue;
      await Promise.all(running);
      break;
    }
  } finally {
    await Promise.all(running);
  }
  if (failures[0]) throw failures[0];
  return totals;
}
