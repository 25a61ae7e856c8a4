import { factsOf } from "./partition-facts.js";
import { apply, isInRange } from "./partition-state.js";

const OTHER_KEYS = "(other keys)";

/**
 * Yields the history as it concerns one or two keys, the likeliest culprits first. Any order of the whole is an order
 * of each of these, and they leave far fewer choices.
 *
 * @param {import("./linearizability.js").Operation[]} operations
 * @param {import("./partition-state.js").PartitionState} state Where the search is stuck.
 * @param {import("./linearizability.js").Operation[]} suspects
 */
export function* narrowings(operations, state, suspects) {
  const tried = new Set();
  for (const keys of suspectKeys(state, suspects)) {
    const name = JSON.stringify(keys);
    if (tried.has(name)) continue;
    tried.add(name);
    yield operations.map((operation) => ({ ...operation, ...narrow(operation, keys) }));
  }
}

function* suspectKeys(state, suspects) {
  for (const operation of suspects) {
    const { input } = operation;
    const { seen } = factsOf(operation);
    const expected = input.type === "list" ? apply(state, input).output.entries : [];
    const lacking = (entries) => (a) => !entries.some((b) => a.key === b.key && a.revision === b.revision);
    const named = [...(input.checks ?? []), ...(input.ops ?? [])];
    const unlike = [...expected.filter(lacking(seen)), ...seen.filter(lacking(state.entries))];
    const wrong = seen.filter((a) => state.entries.some((b) => a.key === b.key && a.value !== b.value));
    // A torn read shows only beside the newest entry that it saw.
    const newest = seen.reduce((a, b) => (b.revision > a.revision ? b : a), seen[0]);
    for (const { key } of [...unlike, ...wrong, ...named]) yield [...new Set([key, newest?.key ?? key])].sort();
  }
  for (const { key } of state.entries) yield [key];
}

function narrow(operation, keys) {
  const { input, output } = operation;
  // The stand-in for the other keys is never deleted, so an empty partition can only mean that the kept keys are absent.
  if (input.type === "destroy") return output?.deleted === false ? narrowList({}, {}, keys) : {};
  if (input.type === "count" || input.keysOnly) return output === undefined ? {} : asGets([], output.revision);
  if (input.type === "deleteRange") return narrowDeletion(input, output, keys);
  if (input.type === "list") return output === undefined ? {} : narrowList(input, output, keys);
  if (output !== undefined && !output.ok) return narrowRefusal(input, output, keys);

  const isKept = ({ key }) => keys.includes(key);
  const { checks = [], ops = [] } = input;
  const kept = ops.filter(isKept);
  const results = output?.results?.filter((_, index) => index < ops.length && isKept(ops[index])) ?? [];
  const writes = output === undefined ? ops.some((op) => op.op !== "get" && !isKept(op)) : factsOf(operation).writes;
  if (writes) {
    kept.push(standIn(keys));
    results.push({ op: "put" });
  }
  return {
    input: { type: "txn", checks: checks.filter(isKept), ops: kept },
    output: output && { ok: true, revision: output.revision, results },
  };
}

/** Raises the revision as the dropped writes did. Its key is longer than the kept ones, so it is new. */
function standIn(keys) {
  return { op: "put", key: OTHER_KEYS.padEnd(Math.max(...keys.map((key) => key.length)) + 1), value: "" };
}

function narrowDeletion(input, output, keys) {
  const inRange = keys.filter((key) => isInRange(key, input));
  if (output?.deleted === 0)
    return asGets(
      inRange.map((key) => ({ key })),
      output.revision,
    );
  const results = [...inRange.map(() => ({ op: "delete", deleted: null })), { op: "put" }];
  return {
    input: { type: "txn", checks: [], ops: [...inRange.map((key) => ({ op: "delete", key })), standIn(keys)] },
    output: output && { ok: true, revision: output.revision, results },
  };
}

/** A refusal that a dropped key may have caused says nothing but its revision. */
function narrowRefusal(input, output, keys) {
  const causes = (output.error === undefined ? [input.checks] : [input.checks, input.ops]).flatMap((all) => all ?? []);
  if (!causes.every(({ key }) => keys.includes(key))) return asGets([], output.revision);
  return output.error === undefined ? { input: { ...input, ops: [] } } : {};
}

function narrowList(input, { entries = [], revision }, keys) {
  // A list that reached its limit says nothing of the keys beyond its last.
  const isFull = entries.length >= input.limit;
  const last = entries.at(-1)?.key;
  const covered = (key) =>
    !isFull || (last !== undefined && isInRange(key, { [input.reverse ? "start" : "end"]: last }));
  const reads = keys
    .map((key) => ({ key, entry: entries.find((entry) => entry.key === key) }))
    .filter(({ key, entry }) => entry !== undefined || (isInRange(key, input) && covered(key)));
  return asGets(reads, revision);
}

function asGets(reads, revision) {
  const results = reads.map(({ entry }) => ({
    op: "get",
    entry: entry && { value: entry.value, revision: entry.revision },
  }));
  return {
    input: { type: "txn", checks: [], ops: reads.map(({ key }) => ({ op: "get", key })) },
    output: { ok: true, revision, results },
  };
}
