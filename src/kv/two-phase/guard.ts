/** Checks, without holding anything, that what a transaction has read from a partition is still so (rule 20). */
import { checkedKeys, checkedRanges, isMet } from "../checks.js";
import type { Changes, Guard } from "../commands.js";
import type { Entries } from "../entries.js";
import { isWithin } from "./holds.js";

interface GuardedState {
  readonly revision: number;
  readonly entries: Pick<Entries, "find" | "isUnchanged">;
  changesAfter(revision: number): Changes | undefined;
}

/**
 * With `since`, the reads must also have been true at every revision after that one. A key's revision shows this for a key
 * that exists. But a key may have come and gone, or have had another value, which only the history shows.
 */
export function isStillTrue({ checks, ranges, since }: Guard, state: GuardedState): boolean {
  const { entries, revision } = state;
  if (!checks.every((check) => isMet(check, entries))) return false;
  if (!ranges.every((range) => entries.isUnchanged(range))) return false;
  const unproven = new Set(checkedKeys(checks.filter((check) => check.test !== undefined || check.revision === 0)));
  const listed = [...ranges, ...checkedRanges(checks)];
  if (since === null || since === revision || unproven.size + listed.length === 0) return true;
  const history = state.changesAfter(since);
  if (history?.revision !== revision) return false;
  return !history.changes.some(([, key]) => unproven.has(key) || listed.some((range) => isWithin(range, key)));
}
