/**
 * Decides whether a history of transactions across partitions is strictly serializable. That is the same as being
 * linearizable on one store that holds all partitions, with each transaction as one operation.
 *
 * An operation's input is `{ steps }`, and its output is `{}` unless the outcome is unknown. The steps are those of the
 * transaction's last run, in order, each with its `partition`:
 *
 * - `{ op: "get", key, found }`, where `found` is the value or null.
 * - `{ op: "list", start, end, found }`, where `found` has a `[key, value]` for every key in the range, in order.
 * - `{ op: "put", key, value }`, `{ op: "delete", key }` and `{ op: "increment", key, by }`.
 *
 * What a transaction has found is part of its input, since it is known even when the outcome is not. Such a transaction can
 * take effect only at a point where it would find the same.
 */
import { checkLinearizable } from "./linearizability.js";

const isRead = ({ op }) => op === "get" || op === "list";
/** A state maps each of these to a value. */
const placeOf = (partition, key) => `${partition}\0${key}`;
const sortedEntries = (state) => [...state].sort(([a], [b]) => (a < b ? -1 : 1));

function find(state, { op, partition, key, start, end }) {
  if (op === "get") return state.get(placeOf(partition, key)) ?? null;
  const [first, last] = [placeOf(partition, start), placeOf(partition, end)];
  const within = sortedEntries([...state].filter(([place]) => place >= first && place < last));
  return within.map(([place, value]) => [place.slice(partition.length + 1), value]);
}

/** Gives the state after the steps. If a read would find something else, it gives that read as `misread` instead. */
function apply(before, { steps }) {
  let state = before;
  for (const step of steps) {
    if (isRead(step)) {
      const found = find(state, step);
      const isSame = step.op === "get" ? found === step.found : JSON.stringify(found) === JSON.stringify(step.found);
      if (!isSame) return { state: before, output: { misread: { ...step, found } } };
      continue;
    }
    if (state === before) state = new Map(before);
    const place = placeOf(step.partition, step.key);
    if (step.op === "delete") state.delete(place);
    else state.set(place, step.op === "put" ? step.value : String(Number(state.get(place) ?? 0) + step.by));
  }
  const isUnchanged = state.size === before.size && [...state].every(([place, value]) => before.get(place) === value);
  return { state: isUnchanged ? before : state, output: {} };
}

function describeStep({ op, partition, key, start, end, value, by, found }) {
  if (op === "list") return `list ${partition}:${start}.. = ${JSON.stringify(found)} below ${JSON.stringify(end)}`;
  if (op === "get") return `get ${partition}:${key} = ${found}`;
  return `${op} ${partition}:${key} ${value ?? by ?? ""}`.trimEnd();
}

const describeState = (state) =>
  sortedEntries(state)
    .map(([place, value]) => `${place.replace("\0", ":")}=${value}`)
    .join(" ");

/** @type {import("./linearizability.js").Model<Map<string, string>>} */
const storeModel = {
  initial: new Map(),
  apply,
  step(before, input) {
    const { state, output } = apply(before, input);
    return output.misread ? undefined : state;
  },
  traitsOf: ({ input }) => ({ role: input.steps.every(isRead) ? "read" : "write" }),
  gatherEvidence: () => ({
    fingerprint: (state) => JSON.stringify(sortedEntries(state)),
    kindOf: JSON.stringify,
    contradiction: () => undefined,
  }),
  describeState,
  describeInput: ({ steps }) => steps.map(describeStep).join(", "),
  describeOutput: ({ misread }) => (misread ? describeStep(misread) : "committed"),
};

/** @returns {{ verdict: "serializable" | "violation" | "undecided", explanation: string, steps: number }} */
export function checkSerializable(operations, options) {
  const { verdict, explanation, steps } = checkLinearizable(storeModel, operations, options);
  return {
    verdict: verdict === "linearizable" ? "serializable" : verdict,
    explanation: explanation.replace("linearizable", "strictly serializable"),
    steps,
  };
}
