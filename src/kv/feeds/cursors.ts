/** Applies the commands that attach feeds to a partition and move their cursors, which are stored in the head. */
import type { Descriptor } from "../../model/descriptor.js";
import { isRestoring, type Head } from "../head.js";
import type { History } from "../history.js";
import { isLater, type AdvanceFeed, type AttachFeeds, type Attachment, type Position } from "./position.js";

/** Call it before the slot moves the partition's time or removes a key. */
export function attachFeeds(head: Head, history: History, birth: Descriptor, { version, feeds }: AttachFeeds): void {
  if (head.tombstone) return;
  // A feed with an id above `version` was created after the membership that this leader knows.
  const cursors = (head.feeds ?? []).filter(({ feed }) => feed > version || feeds.some(({ id }) => id === feed));
  for (const feed of feeds) {
    if (cursors.some((cursor) => cursor.feed === feed.id)) continue;
    const position = firstPosition(head, history, birth, feed);
    cursors.push({ feed: feed.id, backlogBytes: feed.backlogBytes, position });
  }
  head.feeds = cursors.length > 0 ? cursors : undefined;
}

/** Whether a leader that had not heard of the feed in time has committed a slot since. */
export function hasMissedWrites(head: Head, { knownByMs }: Attachment): boolean {
  return head.timeMs - (head.correctionMs ?? 0) > knownByMs;
}

function firstPosition(head: Head, history: History, birth: Descriptor, feed: Attachment): Position {
  const at = (phase: Position["phase"], after: number): Position => ({ phase, after, copyFrom: "" });
  if (head.revision === birth.revision) return at("created", head.revision);
  // The rest of a restore leaves no trace in the history.
  if (isRestoring(head)) return at("gap", head.revision);
  const phase = feed.from === "state" ? "copy" : "changes";
  if (!hasMissedWrites(head, feed)) return at(phase, head.revision);
  const before = history.revisionBefore(feed.knownByMs + (head.correctionMs ?? 0));
  if (before !== undefined) return at(phase, before);
  const { floor } = head.history;
  return at(floor === birth.revision ? "created" : "gap", floor);
}

export function advanceFeed(head: Head, { feed, position }: AdvanceFeed): void {
  const cursor = head.feeds?.find((each) => each.feed === feed);
  if (cursor && position.after <= head.revision && isLater(position, cursor.position)) cursor.position = position;
}

/** Call it after each slot. A feed whose next changes have left the history starts again from the present state. */
export function noteGaps({ feeds = [], history, revision }: Head): void {
  for (const cursor of feeds)
    if (cursor.position.after < history.floor) cursor.position = { phase: "gap", after: revision, copyFrom: "" };
}
