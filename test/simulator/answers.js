/** Checks the answer that a node gives to a read against the true state at the revision that the answer names. */
import { Violation } from "./violation.js";

function isSameEntry(a, b) {
  return a && b ? a.revision === b.revision && Buffer.compare(a.value, b.value) === 0 : !a && !b;
}

function isMet(truth, { test, key, end, revision, value, count }) {
  const entry = truth.find((each) => each.key === key);
  if (test === "exists") return entry !== undefined;
  if (test === "value") return entry !== undefined && Buffer.compare(entry.value, value) === 0;
  if (test !== "range") return (entry?.revision ?? 0) === revision;
  const within = truth.filter((each) => each.key >= key && each.key < end);
  return within.length === count && within.every((each) => each.revision <= revision);
}

function isTrueRead(truth, { checks, ops }, { ok, results, failedCheck }) {
  const entryOf = (wanted) => truth.find(({ key }) => key === wanted);
  const failing = checks.findIndex((check) => !isMet(truth, check));
  if (ok !== failing < 0 || (failedCheck ?? failing) !== failing) return false;
  if (results.length !== (ok ? ops.length : 0)) return false;
  return results.every(({ entry }, index) => isSameEntry(entry, entryOf(ops[index].key)));
}

/** A page may be shorter than its limit, provided that it says that there are more entries. A count shows only its last. */
function isTruePage(truth, { range: { start, end, limit, reverse, only } }, { entries, more, count = entries.length }) {
  const all = truth.filter(({ key }) => key >= start && key < end);
  if (reverse) all.reverse();
  if (count > Math.min(limit, all.length) || more !== count < all.length || (more && entries.length === 0))
    return false;
  const shown = all.slice(count - entries.length).map((entry) => (only ? { ...entry, value: Buffer.alloc(0) } : entry));
  return entries.every((entry, index) => entry.key === shown[index]?.key && isSameEntry(entry, shown[index]));
}

/** `appliedBefore` is the highest revision that any copy had reached when the request came. */
export function checkAnswer({ descriptor, reference, revisionMax }, node, request, answer, appliedBefore) {
  const isStale = request.atLeast !== null;
  const { revision } = answer;
  const what = `${node} answers a ${isStale ? "stale" : "linearizable"} ${request.type} of #${descriptor.id} at revision ${revision}`;
  const least = isStale ? request.atLeast : appliedBefore;
  if (revision < least) throw new Violation(`${what}, though ${least} had been reached before`);
  if (revision > revisionMax) throw new Violation(`${what}, which no copy has reached`);
  if (!reference) return;
  const truth = reference.entries.get(revision);
  if (!truth) throw new Violation(`${what}, at which it was never fit to be read`);
  if (!(request.type === "read" ? isTrueRead : isTruePage)(truth, request, answer))
    throw new Violation(`${what} with other contents than it had`);
}
