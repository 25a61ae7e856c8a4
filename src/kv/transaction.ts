import { fromByteString, type ByteString } from "./byte-string.js";
import type { Outcome, Result, Stored, Transaction } from "./commands.js";
import { limits } from "./limits.js";

/** The keys that a transaction wrote; `null` deletes one. */
export type Changes = Map<ByteString, Stored | null>;

const decimal = /^-?\d+$/;

/**
 * Works out a transaction on the state that `read` shows, which stands at `revision`. It changes nothing: the caller
 * applies `changes`, which is empty unless the whole transaction succeeded.
 */
export function evaluate(
  { checks, ops }: Transaction,
  revision: number,
  read: (key: ByteString) => Stored | null,
): { outcome: Outcome; changes: Changes } {
  const changes: Changes = new Map();
  if (!checks.every((check) => (read(check.key)?.revision ?? 0) === check.revision)) {
    return { outcome: { type: "txn", ok: false, revision, results: [] }, changes };
  }
  const current = (key: ByteString): Stored | null => (changes.has(key) ? (changes.get(key) ?? null) : read(key));
  const fail = (code: "INVALID_ARGUMENT" | "LIMIT_EXCEEDED", message: string): ReturnType<typeof evaluate> => ({
    outcome: { type: "failed", code, message },
    changes: new Map(),
  });
  const results: Result[] = [];
  let returnedBytes = 0;
  for (const operation of ops) {
    const { key } = operation;
    switch (operation.op) {
      case "get": {
        const entry = current(key);
        returnedBytes += entry?.value.length ?? 0;
        results.push({ op: "get", entry });
        break;
      }
      case "put":
        changes.set(key, { value: operation.value, revision: revision + 1 });
        results.push({ op: "put" });
        break;
      case "putIfAbsent": {
        const winner = current(key);
        if (!winner) changes.set(key, { value: operation.value, revision: revision + 1 });
        returnedBytes += winner?.value.length ?? 0;
        results.push({ op: "putIfAbsent", winner });
        break;
      }
      case "delete": {
        const deleted = current(key) !== null;
        if (deleted) changes.set(key, null);
        results.push({ op: "delete", deleted });
        break;
      }
      case "increment": {
        const entry = current(key);
        const text = entry ? Buffer.from(entry.value).toString("latin1") : "0";
        const refusal = `cannot increment ${JSON.stringify(fromByteString(key))}`;
        if (!decimal.test(text)) return fail("INVALID_ARGUMENT", `${refusal}: its value is not a decimal integer`);
        const value = Number(text) + operation.by;
        if (!Number.isSafeInteger(Number(text)) || !Number.isSafeInteger(value)) {
          return fail("LIMIT_EXCEEDED", `${refusal}: counters must stay within ±${Number.MAX_SAFE_INTEGER}`);
        }
        changes.set(key, { value: Buffer.from(String(value), "latin1"), revision: revision + 1 });
        results.push({ op: "increment", value });
        break;
      }
    }
    if (returnedBytes > limits.transactionBytes) {
      return fail("LIMIT_EXCEEDED", `a transaction may return ${limits.transactionBytes} bytes; read fewer keys in it`);
    }
  }
  return { outcome: { type: "txn", ok: true, revision: changes.size > 0 ? revision + 1 : revision, results }, changes };
}
