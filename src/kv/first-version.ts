/** Outcomes as version 1 has them. While the cluster is at that version, no other may be stored or sent (rule 24). */
import type { OpResult, Outcome, Page, StoredValue } from "./commands.js";

function plainValue({ value, revision }: StoredValue): StoredValue {
  return { value, revision };
}

function plainResult(result: OpResult): OpResult {
  if (result.op === "get" && result.entry) return { op: "get", entry: plainValue(result.entry) };
  if (result.op === "putIfAbsent" && result.winner) return { op: "putIfAbsent", winner: plainValue(result.winner) };
  return result;
}

/** Leaves out the times of expiry, and which check has failed. */
export function outcomeInFirstVersion(outcome: Outcome): Outcome {
  if (outcome.type !== "txn") return outcome;
  return { type: "txn", ok: outcome.ok, revision: outcome.revision, results: outcome.results.map(plainResult) };
}

export function pageInFirstVersion(page: Page): Page {
  return { ...page, entries: page.entries.map((entry) => ({ key: entry.key, ...plainValue(entry) })) };
}
