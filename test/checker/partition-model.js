import { holds, gatherEvidence } from "./partition-evidence.js";
import { factsOf } from "./partition-facts.js";
import { narrowings } from "./partition-narrowing.js";
import { apply, emptyPartition } from "./partition-state.js";
import { affects, describeInput, describeOutput, describeState } from "./partition-text.js";

/**
 * One partition. Values are strings, and an output's own `revision` may be left out where it was not observed.
 *
 * - `{ type: "txn", checks, ops }` gives `{ ok, revision, results }`, with entries as `{ value, revision }`, or
 *   `{ error: "INVALID_ARGUMENT" }` if it increments what is not a decimal integer (`LIMIT_EXCEEDED` beyond the safe
 *   integers). The revision rises by one if it changed something. A check has a `revision`, a `value` or `exists`, and a
 *   refusal may name the first that fails as `failedCheck`.
 * - `{ type: "list", prefix, start, end, limit, reverse }` gives `{ revision, entries: [{ key, value, revision }] }`.
 *   With `keysOnly` the entries have no values. `{ type: "count" }` takes the same bounds, and gives `{ revision, count }`.
 * - `{ type: "deleteRange", prefix, start, end }` is one step, and gives `{ revision, deleted }` with the number of keys.
 * - `{ type: "destroy" }` gives `{ deleted }`, and takes a revision if that is true. A partition that does not exist
 *   reads as empty, and the next of its name carries on from its revision.
 *
 * @type {import("./linearizability.js").Model<import("./partition-state.js").PartitionState>}
 */
export const partitionModel = {
  initial: emptyPartition,
  apply,
  step,
  traitsOf,
  gatherEvidence,
  narrowings,
  affects,
  describeState,
  describeInput,
  describeOutput,
};

function step(state, input, output) {
  // A partition may exist while it is empty, so an empty one can give either answer.
  if (input.type === "destroy" && output.deleted === false) return state.entries.length === 0 ? state : undefined;
  // Most tries are at the wrong revision, and this spares them the work.
  if (output.revision < state.revision || output.revision > state.revision + 1) return undefined;
  const expected = apply(state, input);
  return sameOutput(expected.output, output) ? expected.state : undefined;
}

function traitsOf(operation) {
  const { input, output } = operation;
  if (output === undefined) {
    const mayWrite = ["destroy", "deleteRange"].includes(input.type) || input.ops?.some(({ op }) => op !== "get");
    return { role: mayWrite ? "write" : "read" };
  }
  const { writes, revision, seen } = factsOf(operation);
  return {
    role: !writes ? "read" : revision === undefined ? "write" : "pinned",
    // Every change raises the revision, so neither a past revision nor an entry written at one ever comes back.
    isHopeless: (state) =>
      revision <= state.revision || seen.some((entry) => entry.revision <= state.revision && !holds(state, entry)),
  };
}

function sameOutput(expected, output) {
  if (expected.error !== output.error) return false;
  if (expected.error !== undefined) return true;
  if (typeof expected.deleted === "boolean") return expected.deleted === output.deleted;
  if (output.revision !== undefined && output.revision !== expected.revision) return false;
  if (expected.deleted !== undefined) return expected.deleted === output.deleted;
  if (expected.count !== undefined) return expected.count === output.count;
  if (output.failedCheck !== undefined && output.failedCheck !== expected.failedCheck) return false;
  if (expected.entries !== undefined) {
    return sameItems(expected.entries, output.entries, (a, b) => a.key === b.key && sameEntry(a, b));
  }
  return expected.ok === output.ok && sameItems(expected.results, output.results, sameResult);
}

function sameItems(expected, items, same) {
  return expected.length === items?.length && expected.every((item, index) => same(item, items[index]));
}

/** A narrowed history has null for `deleted` where only the number of deleted keys was seen. */
function sameResult(a, b) {
  return (
    a.op === b.op &&
    a.created === b.created &&
    (b.deleted === null || a.deleted === b.deleted) &&
    a.value === b.value &&
    sameEntry(a.entry, b.entry)
  );
}

function sameEntry(a, b) {
  return a?.value === b?.value && a?.revision === b?.revision;
}
