/** The conditions of a transaction. */
import type { ByteString } from "../base/byte-string.js";
import type { Check, RangeCheck } from "./commands.js";
import type { Entries } from "./entries.js";

export type CheckedEntries = Pick<Entries, "find" | "isUnchanged">;

/** A partition that does not exist. */
export const noEntries: CheckedEntries = { find: () => null, isUnchanged: ({ count }) => count === 0 };

export function isMet(check: Check, entries: CheckedEntries): boolean {
  if (check.test === "range") return entries.isUnchanged({ ...check, start: check.key });
  const entry = entries.find(check.key);
  if (check.test === "exists") return entry !== null;
  if (check.test === "expiry") return entry?.expiresAtMs === check.atMs;
  if (check.test !== "value") return (entry?.revision ?? 0) === check.revision;
  return entry?.valueBytes === check.value.length && Buffer.compare(entry.readValue(), check.value) === 0;
}

export function isMetWhenEmpty(check: Check): boolean {
  return isMet(check, noEntries);
}

/** The single keys that the checks read. */
export function checkedKeys(checks: Check[]): ByteString[] {
  return checks.filter(({ test }) => test !== "range").map(({ key }) => key);
}

export function checkedRanges(checks: Check[]): RangeCheck[] {
  return checks.flatMap((check) =>
    check.test === "range" ? [{ start: check.key, end: check.end, count: check.count, revision: check.revision }] : [],
  );
}
