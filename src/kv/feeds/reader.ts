/** Reads what a feed delivers next from a partition's applied state. */
import type { TimedChange } from "../history-segment.js";
import { limits, reservedPrefix } from "../limits.js";
import type { StateMachine } from "../state-machine.js";
import type { Position } from "./position.js";

/** One batch of a feed. Acknowledging it moves the feed to `next`. */
export interface Reading {
  phase: Position["phase"];
  changes: TimedChange[];
  next: Position;
}

/** `position` must be at or after the feed's cursor, so that the history still has its changes. */
export function readFeed(machine: StateMachine, position: Position): Reading {
  const { phase, after, copyFrom } = position;
  if (phase === "gap") return { phase, changes: [], next: { phase: "copy", after, copyFrom: "" } };
  const { timeMs, correctionMs = 0 } = machine.head;
  const lastSlotMs = timeMs - correctionMs;
  if (phase === "copy") {
    const page = machine.list({ start: copyFrom, end: reservedPrefix, limit: limits.pageEntries, reverse: false });
    // A key that has been written since `after` comes with the changes, which follow the copy.
    const unchanged = page.entries.filter(({ revision }) => revision <= after);
    const last = page.more ? page.entries.at(-1) : undefined;
    return {
      phase,
      changes: unchanged.map(({ key, value, revision }) => [revision, key, value, lastSlotMs]),
      next: last ? { phase, after, copyFrom: last.key + "\0" } : { phase: "changes", after, copyFrom: "" },
    };
  }
  const { revision, changes: stored } = machine.storedChangesAfter(after);
  const changes: TimedChange[] = [];
  for (const [changedAt, key, value, atMs = lastSlotMs] of stored)
    if (key < reservedPrefix) changes.push([changedAt, key, value, atMs]);
  return { phase, changes, next: { phase: "changes", after: revision, copyFrom: "" } };
}
