/** Applies a restore from a backup, which arrives in numbered pieces. */
import type { RestorePiece, Outcome } from "./commands.js";
import type { Entries } from "./entries.js";
import { isRestoring, type Head } from "./head.js";
import type { History } from "./history.js";
import { noteRestored } from "./redis/stored-keys.js";
import { queueKeyPrefix } from "./queues/limits.js";
import { Queues } from "./queues/queues.js";

/**
 * Why a restore leaves this partition unchanged: `before` if this backup was already restored, and `exists` if the
 * partition has keys that must be kept. Undefined if the restore goes ahead. A dry run asks this about the first piece.
 */
export function reasonToSkip(
  head: Head,
  keys: Pick<Entries, "hasUserKeys">,
  { ticket, index, mode }: Pick<RestorePiece, "ticket" | "index" | "mode">,
): "before" | "exists" | undefined {
  const isSame = head.load?.ticket === ticket;
  if (isSame && isRestoring(head)) return undefined;
  const isUntouched = head.load?.revision === head.revision;
  if (isSame && (mode === "keep" || index > 0 || (mode === "resume" && isUntouched))) return "before";
  const isTaken = keys.hasUserKeys || (isRestoring(head) && head.load?.ticket !== "");
  return isTaken && mode === "keep" ? "exists" : undefined;
}

/**
 * Applies one piece of a restore. A piece that is out of order changes nothing, and the outcome names the one needed.
 */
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
    head.collections = head.queues = undefined;
  }
  if (next === 0 && index === 0) entries.removeOnePage();
  const fits = index === next && (next > 0 || !entries.hasUserKeys);
  if (fits) {
    const queues = new Queues(entries, head);
    for (const [key, value, expiresAtMs] of piece.entries) {
      if (key.startsWith(queueKeyPrefix)) queues.set(key, { value, revision: head.revision, expiresAtMs: 0 });
      else entries.set(key, { value, revision: head.revision, expiresAtMs });
      noteRestored(head, key, value);
    }
    queues.finish();
    next++;
  }
  const isDone = fits && piece.last;
  head.load = { ticket, revision: head.revision, next: isDone ? null : next };
  return { type: "loaded", state: isDone ? "done" : "loading", next };
}
