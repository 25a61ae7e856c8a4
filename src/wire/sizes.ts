/** Estimates of message sizes, and the thresholds above which messages are paced. */
import type { Answer } from "./requests.js";

/** About how many bytes `value` has on the wire, without the cost of encoding it. */
export function estimateBytes(value: unknown): number {
  if (typeof value === "string" || value instanceof Uint8Array) return value.length + 2;
  if (typeof value !== "object" || value === null) return 4;
  let bytes = 2;
  for (const part of Array.isArray(value) ? value : Object.values(value)) bytes += estimateBytes(part);
  return bytes;
}

/**
 * A request or an answer above this size is paced. A client asks whether the node still holds it before it resends one.
 */
export const largeCallBytes = 16 * 1024;

/** The size of the fragments in which a paced message leaves. One takes 66 ms at 2 Mbit/s. */
export const fragmentBytes = 16 * 1024;

/**
 * The approximate size of an answer. Nearly all answers are to transactions, so for those it only adds up the values.
 */
export function bytesOfAnswer(answer: Answer): number {
  if (answer.type !== "txn") return answer.type === "pong" ? 0 : estimateBytes(answer);
  let bytes = 0;
  for (const result of answer.results) if ("entry" in result) bytes += result.entry?.value.length ?? 0;
  return bytes;
}
