/** Checks, without holding anything, that what a transaction has read from a partition is still so (rule 20). */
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
 * that exists. But a key may have come and gone, which only the history shows.
 */
export function isStillTrue({ checks, ranges, since }: Guard, state: GuardedState): boolean {
  const { entries, revision } = state;
  if (!checks.every((check) => (entries.find(check.key)?.revision ?? 0) === check.revision)) return false;
  if (!ranges.every((range) => entries.isUnchanged(range))) return false;
  const absent = new Set(checks.filter((check) => check.revision === 0).map(({ key }) => key));
  if (since === null || since === revision || absent.size + ranges.length === 0) return true;
  const history = state.changesAfter(since);
  if (history?.revision !== revision) return false;
  return !history.changes.some(([, key]) => absent.has(key) || ranges.some((range) => isWithin(range, key)));
}
