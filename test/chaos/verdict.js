import { tableLines } from "#dist/cli/output/table.js";
import { checkLinearizable } from "../checker/linearizability.js";
import { partitionModel } from "../checker/partition-model.js";
import { until } from "../support/cluster.js";
import { caller } from "./workload.js";

const recoveryMs = 60_000;

/** Requires of a healed cluster that the partition takes a write and a read from every zone, and has equal copies. */
export async function checkRecovery({ name, clients, recorder }) {
  const deadline = performance.now() + recoveryMs;
  const withTimeout = (what, condition) =>
    until(condition, { what, timeoutMs: Math.ceil(deadline - performance.now()) });
  try {
    let serial = 0;
    for (const [zone, client] of clients) {
      const call = caller(recorder, `${zone}.last`, client, name);
      await withTimeout(`a write from ${zone}`, () => call("put", "last", `last.${serial++}`));
      await withTimeout(`a read from ${zone}`, () => call("list", {}));
    }
    const [client] = clients.values();
    await withTimeout("verify() to be ok", async () => {
      const { ok, copies } = await client.partition(name).verify();
      const states = copies.map(({ node, state }) => `${node} is ${state}`).join(", ");
      // A copy may still be catching up, but none may ever be wrong.
      if (copies.some(({ state }) => state === "different" || state === "damaged")) recorder.fail(`${name}: ${states}`);
      else if (!ok) throw new Error(states);
      return true;
    });
  } catch (error) {
    recorder.fail(`${name} did not recover: ${error.message}`);
  }
}

/** Checks each partition's history, and returns a table of the verdicts. */
export function checkHistories(recorder) {
  const rows = [...recorder.histories].map(([name, history]) => {
    const { verdict, explanation, steps } = checkLinearizable(partitionModel, history);
    if (verdict !== "linearizable") recorder.fail(`${name}: ${explanation}`);
    return [name, history.length, history.filter(({ output }) => output === undefined).length, steps, verdict];
  });
  return tableLines([["PARTITION", "OPERATIONS", "UNKNOWN", "STEPS", "VERDICT"], ...rows.sort()]);
}

export function outcomeTable({ outcomes }) {
  const columns = [...new Set(["ok", ...[...outcomes.values()].flatMap((counts) => [...counts.keys()])])];
  const rows = [...outcomes].map(([kind, counts]) => [kind, ...columns.map((outcome) => counts.get(outcome) ?? 0)]);
  const totals = columns.map((_, index) => rows.reduce((sum, row) => sum + row[index + 1], 0));
  return tableLines([["CALL", ...columns.map((name) => name.toUpperCase())], ...rows.sort(), ["all", ...totals]]);
}

export function faultTable({ faultCounts }) {
  const total = [...faultCounts.values()].reduce((sum, count) => sum + count, 0);
  return tableLines([["FAULT", "COUNT"], ...[...faultCounts].sort(), ["all", total]]);
}
