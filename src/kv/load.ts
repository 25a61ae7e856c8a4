import type { Load, Outcome } from "./commands.js";
import type { Entries } from "./entries.js";
import { isLoading, type Head } from "./head.js";
import type { History } from "./history.js";

/** Applies one piece of a restore. A piece out of turn changes nothing, and the outcome tells which is needed. */
export function applyLoad(head: Head, entries: Entries, history: History, piece: Load): Outcome {
  const { ticket, index, mode } = piece;
  const isSame = head.load?.ticket === ticket;
  let next = isSame ? (head.load?.next ?? null) : null;
  if (next === null) {
    const isUntouched = head.load?.revision === head.revision;
    if (isSame && (mode === "keep" || index > 0 || (mode === "resume" && isUntouched)))
      return { type: "loaded", state: "before", next: 0 };
    const isTaken = entries.hasUsersKeys || (isLoading(head) && head.load?.ticket !== "");
    if (isTaken && mode === "keep") return { type: "loaded", state: "exists", next: 0 };
    if (index > 0) return { type: "loaded", state: "loading", next: 0 };
    next = 0;
    head.revision = Math.max(head.revision, piece.floor) + 1;
    history.clear();
  }
  if (next === 0 && index === 0) entries.removeSome();
  const fits = index === next && (next > 0 || !entries.hasUsersKeys);
  if (fits) {
    for (const [key, value, expiresAtMs] of piece.entries)
      entries.set(key, { value, revision: head.revision, expiresAtMs });
    next++;
  }
  const isDone = fits && piece.last;
  head.load = { ticket, revision: head.revision, next: isDone ? null : next };
  return { type: "loaded", state: isDone ? "done" : "loading", next };
}
