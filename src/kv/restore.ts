import type { RestorePiece, Outcome } from "./commands.js";
import type { Entries } from "./entries.js";
import { isRestoring, type Head } from "./head.js";
import type { History } from "./history.js";

/** Why a piece would change nothing, if its partition is left alone. A dry run asks this about the first piece. */
export function reasonToSkip(
  head: Head,
  keys: Pick<Entries, "hasUsersKeys">,
  { ticket, index, mode }: Pick<RestorePiece, "ticket" | "index" | "mode">,
): "before" | "exists" | undefined {
  const isSame = head.load?.ticket === ticket;
  if (isSame && isRestoring(head)) return undefined;
  const isUntouched = head.load?.revision === head.revision;
  if (isSame && (mode === "keep" || index > 0 || (mode === "resume" && isUntouched))) return "before";
  const isTaken = keys.hasUsersKeys || (isRestoring(head) && head.load?.ticket !== "");
  return isTaken && mode === "keep" ? "exists" : undefined;
}

/** Applies one piece of a restore. A piece out of turn changes nothing, and the outcome tells which is needed. */
export function applyRestorePiece(head: Head, entries: Entries, history: History, piece: RestorePiece): Outcome {
  const { ticket, index } = piece;
  const reason = reasonToSkip(head, entries, piece);
  if (reason) return { type: "loaded", state: reason, next: 0 };
  let next = head.load?.ticket === ticket ? head.load.next : null;
  if (next === null) {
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
