import { isInRange } from "./partition-state.js";

const quote = JSON.stringify;

export function describeState({ revision, entries }, inputs) {
  const shown = entries.filter(({ key }) => inputs.some((input) => touches(input, key)));
  const hidden = entries.length - shown.length;
  return `revision ${revision}, {${shown.map(describeEntry).join(", ")}}${hidden > 0 ? `, other keys: ${hidden}` : ""}`;
}

export function describeInput({ type, ...input }) {
  if (type === "destroy") return type;
  if (type !== "txn") return `${type} ${quote(input)}`;
  const { checks = [], ops = [] } = input;
  const condition = checks.map(describeCheck).join(" and ");
  const steps = ops.map(({ op, key, value, by }) => {
    const argument = value ?? by;
    return `${op} ${quote(key)}${argument === undefined ? "" : ` ${quote(argument)}`}`;
  });
  return `${condition && `if ${condition}: `}${steps.join("; ") || "nothing"}`;
}

export function describeOutput({ error, deleted, count, failedCheck, entries, ok, results = [], revision }) {
  if (error !== undefined) return error;
  if (typeof deleted === "boolean") return deleted ? "deleted" : "not deleted";
  const at = revision === undefined ? "" : ` at revision ${revision}`;
  if ((deleted ?? count) !== undefined) return `${deleted ?? count} keys${at}`;
  const failure = failedCheck === undefined ? "a check failed" : `check ${failedCheck} failed`;
  if (entries !== undefined) return `{${entries.map(describeEntry).join(", ")}}${at}`;
  return `${ok ? results.map(describeResult).join("; ") || "ok" : failure}${at}`;
}

export function affects(write, input) {
  return (
    ["destroy", "deleteRange"].includes(write.type) ||
    (write.ops ?? []).some(({ op, key }) => op !== "get" && touches(input, key))
  );
}

function touches(input, key) {
  if (input.type !== "txn") return isInRange(key, input);
  return [...(input.checks ?? []), ...(input.ops ?? [])].some((part) => part.key === key);
}

function describeCheck({ key, revision, value, exists }) {
  if (exists !== undefined) return `${quote(key)} ${exists ? "exists" : "is absent"}`;
  return value === undefined ? `${quote(key)}@${revision}` : `${quote(key)} is ${quote(value)}`;
}

function describeResult({ op, entry, created, deleted, value }) {
  if (op === "get") return describeEntry(entry);
  if (op === "putIfAbsent") return `${created ? "created" : "found"} ${describeEntry(entry)}`;
  if (op === "delete") return deleted ? "deleted" : "not deleted";
  return op === "increment" ? String(value) : "ok";
}

function describeEntry(entry) {
  if (!entry) return "absent";
  return `${entry.key === undefined ? "" : `${quote(entry.key)}: `}${quote(entry.value)}@${entry.revision}`;
}
