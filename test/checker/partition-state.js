/**
 * A partition's contents, never changed in place. The entries are sorted by key.
 *
 * @typedef {{ key: string, value: string, revision: number }} Entry
 * @typedef {{ revision: number, entries: Entry[] }} PartitionState
 */

/** @type {PartitionState} */
export const emptyPartition = { revision: 0, entries: [] };

/** @returns {{ state: PartitionState, output: object }} */
export function apply(state, input) {
  switch (input.type) {
    case "txn":
      return applyTxn(state, input);
    case "list": {
      const entries = list(state, input).map((entry) => (input.keysOnly ? { ...entry, value: undefined } : entry));
      return { state, output: { revision: state.revision, entries } };
    }
    case "count":
      return { state, output: { revision: state.revision, count: list(state, input).length } };
    case "deleteRange": {
      const entries = state.entries.filter(({ key }) => !isInRange(key, input));
      const deleted = state.entries.length - entries.length;
      const after = deleted > 0 ? { revision: state.revision + 1, entries } : state;
      return { state: after, output: { revision: after.revision, deleted } };
    }
    case "destroy":
      return { state: { revision: state.revision + 1, entries: [] }, output: { deleted: true } };
    default:
      throw new TypeError(`an input has the type ${input.type}; use txn, list, count, deleteRange or destroy`);
  }
}

/** @returns {Entry | undefined} */
export function entryOf({ entries }, key) {
  const entry = entries[placeOf(entries, key)];
  return entry?.key === key ? entry : undefined;
}

export function isDecimal(value) {
  return /^-?\d+$/.test(value);
}

export function isInRange(key, { prefix = "", start, end }) {
  return (
    key.startsWith(prefix) &&
    (start === undefined || compareKeys(key, start) >= 0) &&
    (end === undefined || compareKeys(key, end) < 0)
  );
}

function isMet(state, { key, revision, value, exists }) {
  const entry = entryOf(state, key);
  if (exists !== undefined) return exists === (entry !== undefined);
  return value === undefined ? (entry?.revision ?? 0) === revision : entry?.value === value;
}

function applyTxn(state, { checks = [], ops = [] }) {
  const failedCheck = checks.findIndex((check) => !isMet(state, check));
  if (failedCheck >= 0) return { state, output: { ok: false, failedCheck, revision: state.revision, results: [] } };
  let after = state;
  const write = (key, value) => {
    if (after === state) after = { revision: state.revision + 1, entries: state.entries.slice() };
    const { entries, revision } = after;
    const place = placeOf(entries, key);
    if (value === undefined) entries.splice(place, 1);
    else if (entries[place]?.key === key) entries[place] = { key, value, revision };
    else entries.splice(place, 0, { key, value, revision });
  };
  const results = [];
  for (const { op, key, value, by = 1 } of ops) {
    const entry = entryOf(after, key);
    switch (op) {
      case "get":
        results.push({ op, entry: entry && withoutKey(entry) });
        break;
      case "put":
        write(key, value);
        results.push({ op });
        break;
      case "putIfAbsent":
        if (entry === undefined) write(key, value);
        results.push({ op, created: entry === undefined, entry: withoutKey(entryOf(after, key)) });
        break;
      case "delete":
        if (entry !== undefined) write(key, undefined);
        results.push({ op, deleted: entry !== undefined });
        break;
      case "increment": {
        const text = entry?.value ?? "0";
        const sum = Number(text) + by;
        if (!isDecimal(text)) return { state, output: { error: "INVALID_ARGUMENT" } };
        if (![Number(text), sum].every(Number.isSafeInteger)) return { state, output: { error: "LIMIT_EXCEEDED" } };
        write(key, String(sum));
        results.push({ op, value: sum });
        break;
      }
      default:
        throw new TypeError(`a txn has the op ${op}; use get, put, putIfAbsent, delete or increment`);
    }
  }
  return { state: after, output: { ok: true, revision: after.revision, results } };
}

function list({ entries }, input) {
  const found = entries.filter(({ key }) => isInRange(key, input));
  return (input.reverse ? found.reverse() : found).slice(0, input.limit);
}

function withoutKey({ value, revision }) {
  return { value, revision };
}

function placeOf(entries, key) {
  let low = 0;
  let high = entries.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compareKeys(entries[middle].key, key) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Keys are ordered by their UTF-8 bytes, which is the order of code points and not that of `<`. */
function compareKeys(a, b) {
  if (a === b) return 0;
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return a.codePointAt(i) - b.codePointAt(i);
  }
  return a.length - b.length;
}
