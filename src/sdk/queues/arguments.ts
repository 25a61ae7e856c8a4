/** Validates the arguments of the calls on queues, and converts them to their wire form. */
import { fromByteString, toByteString, type ByteString } from "../../base/byte-string.js";
import { InvalidArgumentError, LimitExceededError } from "../../base/errors.js";
import { normalizeCase, quote } from "../../base/text.js";
import { labelProblem, queueOperationProblem } from "../../kv/queues/checks.js";
import { messageKey, queueLimits } from "../../kv/queues/limits.js";
import type { QueueOperation } from "../../kv/queues/schemas.js";
import { ackOperation, type DeliveryId } from "../../rpc/queues/deliveries.js";
import { checkFields, checkInteger, checkText, copyValue, throwIfProblem } from "../basic-arguments.js";
import type { MessageOperation } from "../message-operations.js";
import type { MessageStatus } from "../queue-types.js";
import { newMessageId } from "./transaction-calls.js";

export const messageStatuses = ["waiting", "leased", "failed"] as const;
export const defaultLeaseMs = 30_000;
export const defaultAttemptsMax = 10;

function checkQueueLabel(what: string, label: unknown): ByteString {
  const bytes = toByteString(checkText(what, label));
  throwIfProblem(labelProblem(what, bytes));
  return bytes;
}

export function checkQueue(queue: unknown): ByteString {
  return checkQueueLabel("the queue's name", queue);
}

function checkId(id: unknown): ByteString {
  return checkQueueLabel("a message's id", id);
}

export function checkLeaseMs(leaseMs: unknown): number {
  const checked = checkInteger("leaseMs", leaseMs, 100);
  if (checked <= queueLimits.leaseMs) return checked;
  throw new LimitExceededError(
    `leaseMs is ${checked}; the limit is ${queueLimits.leaseMs}, so extend the lease instead`,
  );
}

export function checkStatuses(status: unknown): readonly MessageStatus[] {
  const given = normalizeCase(status, messageStatuses);
  const chosen = messageStatuses.filter((each) => given === undefined || given === each);
  if (chosen.length > 0) return chosen;
  throw new InvalidArgumentError('status must be "waiting", "leased" or "failed"');
}

/** Long text is cut, since a retry must not fail for the length of an error's message. */
export function checkErrorText(error: unknown): ByteString | null {
  if (error === undefined) return null;
  const text = checkText("error", typeof error === "string" ? error.toWellFormed() : error);
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(queueLimits.errorBytes));
  return toByteString(text.slice(0, read));
}

export function deliveryText({ revision, attempt, attemptsMax, id }: DeliveryId): string {
  return `${revision}.${attempt}.${attemptsMax}.${fromByteString(id)}`;
}

export function checkDelivery(delivery: unknown): DeliveryId {
  const text = checkText("a delivery", delivery);
  const [, revision, attempt, attemptsMax, id] = /^(\d{1,16})\.(\d{1,16})\.(\d{1,16})\.(.+)$/s.exec(text) ?? [];
  const checked = { revision: Number(revision), attempt: Number(attempt), attemptsMax: Number(attemptsMax) };
  if (Object.values(checked).every(Number.isSafeInteger)) return { ...checked, id: checkId(id) };
  throw new InvalidArgumentError(`${quote(text)} is not a delivery; give the "delivery" of a message, and not its id`);
}

function convert(operation: MessageOperation): QueueOperation {
  if (operation.op === "ack")
    return ackOperation(checkDelivery(checkFields("this operation", operation, ["op", "delivery"]).delivery));
  if (operation.op !== "enqueue")
    return { op: operation.op, key: messageKey(checkId(checkFields("this operation", operation, ["op", "id"]).id)) };
  checkFields("this operation", operation, ["op", "queue", "value", "delayMs", "id"]);
  const { queue, value, delayMs = 0, id = newMessageId() } = operation;
  return {
    op: "enqueue",
    queue: checkQueue(queue),
    key: messageKey(checkId(id)),
    value: copyValue(value),
    delayMs: checkInteger("delayMs", delayMs, 0),
  };
}

export function checkMessageOperation(operation: MessageOperation): QueueOperation {
  const converted = convert(operation);
  throwIfProblem(queueOperationProblem(converted, 1));
  return converted;
}
