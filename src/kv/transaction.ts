import { fromByteString, type ByteString } from "../base/byte-string.js";
import { checkedKeys, isMet, noEntries, type CheckedEntries } from "./checks.js";
import type { Operation, Outcome, OpResult, StoredValue, Transaction } from "./commands.js";
import type { Entries, FoundEntry, WrittenEntry } from "./entries.js";
import { clockOffsetMsMax, storedValueOf } from "./entry-rows.js";
import { limits } from "./limits.js";
import { entryKeysOfOperation } from "./redis/operation.js";
import { evaluateOnMessage } from "./queues/evaluate.js";

/** The keys that a transaction wrote; `null` deletes one. */
type Edits = Map<ByteString, WrittenEntry | null>;

export { clockOffsetMsMax };

/** The revision and the time at which a transaction runs. */
interface Moment {
  revision: number;
  timeMs: number;
  version?: number | undefined;
  correctionMs?: number | undefined;
}

/** What a transaction reads beyond single keys. */
type Ranges = Pick<Entries, "isUnchanged" | "firstToDelete">;
const emptyRanges: Ranges = { ...noEntries, firstToDelete: () => ({ keys: [], live: 0, next: null }) };

export interface Evaluation {
  outcome: Outcome;
  /** Empty unless the whole transaction succeeded. */
  edits: Edits;
  /** The keys that only get a new time of expiry, with that time. */
  touched?: Map<ByteString, number>;
}

function toStoredValue(entry: FoundEntry | null, correctionMs: number | undefined): StoredValue | null {
  return entry && storedValueOf(entry.readValue(), entry, correctionMs);
}

/** The value is copied when it is read, as the outcome is kept for longer than the slot that holds the value. */
function toFoundEntry(entry: WrittenEntry | null | undefined): FoundEntry | null {
  if (!entry) return null;
  const { value, revision, expiresAtMs } = entry;
  return { revision, expiresAtMs, valueBytes: value.length, readValue: () => Buffer.from(value) };
}

/** Reads each key once, however often a transaction names it. */
function memoize(find: (key: ByteString) => FoundEntry | null): typeof find {
  const found = new Map<ByteString, FoundEntry | null>();
  return (key) => {
    let entry = found.get(key);
    if (entry === undefined) found.set(key, (entry = find(key)));
    return entry;
  };
}

/** The single keys that a transaction reads or writes. */
export function keysOf({ checks, ops }: Transaction): ByteString[] {
  if (ops[0]?.op === "redis") return [...checkedKeys(checks), ...entryKeysOfOperation(ops[0])];
  return [...checkedKeys(checks), ...ops.filter(({ op }) => op !== "deleteRange").map(({ key }) => key)];
}

const resultsOfPut: OpResult[] = [{ op: "put" }];

/** The outcome of a transaction that is a single put. */
export function outcomeOfPut(revision: number): Outcome {
  return { type: "txn", ok: true, revision, results: resultsOfPut };
}

/** The transaction's operation, if it has just one and no checks. Most have, and those need no `evaluate`. */
export function soleOperationOf({ checks, ops }: Transaction): Operation | undefined {
  return checks.length === 0 && ops.length === 1 ? ops[0] : undefined;
}

const decimal = /^-?\d+$/;

/**
 * Computes a transaction's outcome and edits, without applying them. `find` reads the state at `revision` and `timeMs`.
 */
export function evaluate(
  { checks, ops }: Transaction,
  { revision, timeMs, version, correctionMs }: Moment,
  find: (key: ByteString) => FoundEntry | null,
  ranges = emptyRanges,
): Evaluation {
  const read = checks.length + ops.length > 1 ? memoize(find) : find;
  const edits: Edits = new Map();
  const checked: CheckedEntries = { find: read, isUnchanged: (range) => ranges.isUnchanged(range) };
  const failedCheck = checks.findIndex((check) => !isMet(check, checked));
  if (failedCheck >= 0) return { outcome: { type: "txn", ok: false, revision, results: [], failedCheck }, edits };
  let touched: Evaluation["touched"];
  const current = (key: ByteString): FoundEntry | null => (edits.has(key) ? toFoundEntry(edits.get(key)) : read(key));
  const expiryAfter = (ttlMs: number | undefined): number =>
    ttlMs === undefined ? 0 : timeMs + ttlMs + clockOffsetMsMax;
  const fail = (code: "INVALID_ARGUMENT" | "LIMIT_EXCEEDED", message: string): Evaluation => ({
    outcome: { type: "failed", code, message },
    edits: new Map(),
  });
  const results: OpResult[] = [];
  let returnedBytes = 0;
  for (const operation of ops) {
    const { key } = operation;
    switch (operation.op) {
      case "get": {
        const entry = toStoredValue(current(key), correctionMs);
        returnedBytes += entry?.value.length ?? 0;
        results.push({ op: "get", entry });
        break;
      }
      case "put":
        edits.set(key, { value: operation.value, revision: revision + 1, expiresAtMs: expiryAfter(operation.ttlMs) });
        results.push({ op: "put" });
        break;
      case "putIfAbsent": {
        const winner = toStoredValue(current(key), correctionMs);
        if (!winner)
          edits.set(key, { value: operation.value, revision: revision + 1, expiresAtMs: expiryAfter(operation.ttlMs) });
        returnedBytes += winner?.value.length ?? 0;
        results.push({ op: "putIfAbsent", winner });
        break;
      }
      case "delete": {
        const deleted = current(key) !== null;
        if (deleted) edits.set(key, null);
        results.push({ op: "delete", deleted });
        break;
      }
      case "increment": {
        const entry = current(key);
        const text = entry ? Buffer.from(entry.readValue()).toString("latin1") : "0";
        // Leading zeros can make a counter's text as long as any value.
        if (version !== undefined) returnedBytes += text.length;
        const refusal = `cannot increment ${JSON.stringify(fromByteString(key))}`;
        if (!decimal.test(text)) return fail("INVALID_ARGUMENT", `${refusal}: its value is not a decimal integer`);
        const value = Number(text) + operation.by;
        if (!Number.isSafeInteger(Number(text)) || !Number.isSafeInteger(value)) {
          return fail("LIMIT_EXCEEDED", `${refusal}: counters must stay within ±${Number.MAX_SAFE_INTEGER}`);
        }
        const touchedAtMs = edits.has(key) ? undefined : touched?.get(key);
        const expiresAtMs = touchedAtMs ?? entry?.expiresAtMs ?? expiryAfter(operation.ttlMs);
        edits.set(key, { value: Buffer.from(String(value), "latin1"), revision: revision + 1, expiresAtMs });
        results.push({ op: "increment", value });
        break;
      }
      case "touch": {
        const entry = current(key);
        // The value may have to be written again, so it counts against the bound as if it were returned.
        returnedBytes += entry?.valueBytes ?? 0;
        const [edit, expiresAtMs] = [edits.get(key), expiryAfter(operation.ttlMs)];
        if (edit) edits.set(key, { ...edit, expiresAtMs });
        else if (entry) (touched ??= new Map()).set(key, expiresAtMs);
        results.push({ op: "touch", found: entry !== null });
        break;
      }
      case "deleteRange": {
        const { keys, live, next } = ranges.firstToDelete(key, operation.end, timeMs);
        for (const each of keys) edits.set(each, null);
        results.push({ op: "deleteRange", deleted: live, next });
        break;
      }
      case "redis":
        // `RedisState` runs it, once the checks have passed.
        break;
      case "receipt":
        // `Receipts` applies it, around this evaluation.
        break;
      case "enqueue":
      case "cancel":
      case "ack":
      case "reschedule":
      case "requeue":
      case "lease": {
        const result = evaluateOnMessage(operation, results.length, { revision: revision + 1, timeMs, edits, current });
        if ("type" in result) return { outcome: result, edits: new Map() };
        results.push(result);
        break;
      }
    }
    if (returnedBytes > limits.transactionBytes) {
      return fail("LIMIT_EXCEEDED", `a transaction may return ${limits.transactionBytes} bytes; read fewer keys in it`);
    }
  }
  return {
    outcome: { type: "txn", ok: true, revision: edits.size > 0 ? revision + 1 : revision, results },
    edits,
    touched,
  };
}
