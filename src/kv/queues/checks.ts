/** Checks the operations on messages against the fixed limits. It uses nothing of Node. */
import { isUtf8, type ByteString } from "../../base/byte-string.js";
import type { Problem } from "../../model/problem.js";
import { idInKey, messageKeyPrefix, queueKeyPrefix, queueLimits, valueKeyPrefix } from "./limits.js";
import type { QueueOperation } from "./schemas.js";

const queueOps = new Set<string>([
  "enqueue",
  "cancel",
  "ack",
  "reschedule",
  "requeue",
  "lease",
] satisfies QueueOperation["op"][]);

export function isQueueOperation(operation: { op: string }): operation is QueueOperation {
  return queueOps.has(operation.op);
}

/** Whether the key is that of a message's state or value. Those can be read, and backups hold them. */
export function isMessageKey(key: ByteString): boolean {
  const hasPrefix = key.startsWith(messageKeyPrefix) || key.startsWith(valueKeyPrefix);
  return hasPrefix && labelProblem("", idInKey(key)) === undefined;
}

function invalid(message: string): Problem {
  return { code: "INVALID_ARGUMENT", message };
}

function boundProblem(what: string, value: number, max: number, unit = ""): Problem | undefined {
  return value > max ? { code: "LIMIT_EXCEEDED", message: `${what} ${value}${unit}; the limit is ${max}` } : undefined;
}

/** Checks a queue's name or a message's id. */
export function labelProblem(what: string, label: ByteString): Problem | undefined {
  if (label === "") return invalid(`${what} is empty`);
  if (/[^ -~\x80-\xff]/.test(label)) return invalid(`${what} has a control character; leave it out`);
  const tooLong = boundProblem(`${what} has`, label.length, queueLimits.nameBytes, " bytes");
  return tooLong ?? (isUtf8(label) ? undefined : invalid(`${what} is not well-formed Unicode`));
}

/** `items` counts the checks and operations of its transaction. */
export function queueOperationProblem(operation: QueueOperation, items: number): Problem | undefined {
  const badQueue = "queue" in operation ? labelProblem("the queue's name", operation.queue) : undefined;
  if (badQueue) return badQueue;
  if (operation.op === "lease") {
    if (items > 1 || operation.key !== queueKeyPrefix) return invalid("a lease must be alone in its write");
    return (
      boundProblem("leaseMs is", operation.leaseMs, queueLimits.leaseMs) ??
      boundProblem("the number of messages to lease is", operation.count, queueLimits.leasedMessages)
    );
  }
  if (!operation.key.startsWith(messageKeyPrefix)) return invalid(`the key of this ${operation.op} is not a message's`);
  const badId = labelProblem("a message's id", idInKey(operation.key));
  if (badId || !("delayMs" in operation)) return badId;
  if (operation.op === "enqueue") return boundProblem("delayMs is", operation.delayMs, queueLimits.delayMs);
  const { action, delayMs, error } = operation;
  return (
    boundProblem("the error's text has", error?.length ?? 0, queueLimits.errorBytes, " bytes") ??
    (action === "extend"
      ? boundProblem("leaseMs is", delayMs, queueLimits.leaseMs)
      : boundProblem("delayMs is", delayMs, queueLimits.delayMs))
  );
}
