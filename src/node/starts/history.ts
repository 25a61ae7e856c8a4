/** The starts of a node, and how two of them are compared to detect a clone or an old copy of its disk (rule 12). */
import type { EarlierStart } from "../../wire/envelopes.js";

/** A node keeps this many of its earlier starts, and sends them with its heartbeats. */
export const earlierStartsMax = 8;

/** One run of a node's process. */
export interface Start {
  boot: number;
  /** Drawn at the start. Of two tokens, the lower one is that of the process that started first, by the wall clocks. */
  token: string;
  /** How many commits this run has synced. */
  synced: number;
}

/** A start, with the starts that its disk has seen before, oldest first. */
export interface StartWithHistory extends Start {
  earlier: EarlierStart[];
}

/** `clone`: two runs began from the same data. `old`: a run began from data that lacks what another had synced. */
export type Conflict = "clone" | "old";

/**
 * Why `start` cannot be the same run as `known` or a later one on the same disk, if that can be shown. A start whose
 * number is lower is called `old`. Only a process that still runs acts on that verdict, so a late message stops nothing.
 */
export function conflictOf(start: StartWithHistory, known: Start): Conflict | undefined {
  if (start.boot < known.boot) return "old";
  if (start.boot === known.boot) return start.token === known.token ? undefined : "clone";
  if (!reachesBackTo(start, known.boot)) return undefined;
  const [, token, synced] = start.earlier.find(([boot]) => boot === known.boot) ?? [];
  if (token !== known.token) return "clone";
  return (synced ?? Infinity) < known.synced ? "old" : undefined;
}

/** Whether the history would hold the start with that number, had the disk seen it. */
function reachesBackTo({ earlier }: StartWithHistory, boot: number): boolean {
  return earlier.length < earlierStartsMax || (earlier[0]?.[0] ?? 0) <= boot;
}

/** Why this process should stop, having heard `other` serve under its own name. Of two that serve, exactly one stops. */
export function conflictWithOwnName(
  own: StartWithHistory,
  other: StartWithHistory,
  isServing: boolean,
): Conflict | undefined {
  const isLater = own.boot >= other.boot;
  const conflict = isLater ? conflictOf(own, other) : conflictOf(other, own);
  if (conflict === "clone") return !isServing || own.token > other.token ? "clone" : undefined;
  // With no conflict, the later start has all that the earlier one had synced, and takes its place.
  return isLater === (conflict === "old") ? "old" : undefined;
}
