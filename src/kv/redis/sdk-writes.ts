/** What the SDK's writes do to a key that holds a collection. Its reads find no such key. */
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Transaction } from "../commands.js";
import type { Evaluation } from "../transaction.js";

/**
 * Corrects an evaluation that has taken these keys for absent. A put replaces a collection and a delete removes it, as in
 * Redis. The operations that promise to keep what is there fail.
 */
export function overCollections(
  { ops }: Transaction,
  evaluation: Evaluation,
  revision: number,
  isCollection: (key: ByteString) => boolean,
): Evaluation {
  const { outcome, edits } = evaluation;
  if (outcome.type !== "txn" || !outcome.ok) return evaluation;
  const replaced = new Set<ByteString>();
  for (const [index, { op, key }] of ops.entries()) {
    const isWrite = op === "put" || op === "delete" || op === "putIfAbsent" || op === "increment";
    if (!isWrite || replaced.has(key) || !isCollection(key)) continue;
    if (op === "putIfAbsent" || op === "increment") {
      const message = `${JSON.stringify(fromByteString(key))} holds a Redis collection, which ${op} cannot use; delete it first`;
      return { outcome: { type: "failed", code: "INVALID_ARGUMENT", message }, edits: new Map() };
    }
    replaced.add(key);
    if (op === "put") continue;
    if (!edits.has(key)) edits.set(key, null);
    outcome.results[index] = { op: "delete", deleted: true };
    outcome.revision = revision + 1;
  }
  return evaluation;
}
