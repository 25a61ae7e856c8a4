/**
 * The JSON in which the commands give out a feed. A batch's bounds differ from one delivery to the next, so it is split into
 * events, which do not. An event can then be recognised when it comes again.
 */
import { changeJson } from "../../../gateway/json-results.js";
import type { FeedBatch, FeedChange } from "../../../sdk/feeds/types.js";

/** `changes` is one transaction or one expiry, and `copy` is one key of the partition's state. */
export interface FeedEvent {
  type: "created" | "changes" | "copy" | "gap" | "deleted";
  partition: string;
  revision: number;
  timeMs?: number;
  changes?: object[];
}

export function eventsOf({ type, partition, revision, changes, isNew, isCopy }: FeedBatch): FeedEvent[] {
  if (type !== "changes") return [{ type, partition, revision }];
  if (isCopy) return changes.map((change) => ({ type: "copy", partition, revision, changes: [changeJson(change)] }));
  const transactions: FeedChange[][] = [];
  for (const change of changes) {
    const last = transactions.at(-1);
    if (last?.[0]?.revision === change.revision) last.push(change);
    else transactions.push([change]);
  }
  const events = transactions.map((group): FeedEvent => ({
    type,
    partition,
    revision: group[0]?.revision ?? revision,
    timeMs: group[0]?.timeMs,
    changes: group.map(changeJson),
  }));
  const before = changes[0] ? changes[0].revision - 1 : revision;
  return isNew ? [{ type: "created", partition, revision: before }, ...events] : events;
}
