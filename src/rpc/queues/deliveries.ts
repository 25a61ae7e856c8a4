/** Leases messages, and ends their leases (rule 21). None of these calls draws a partition to the consumer's zone. */
import type { ByteString } from "../../base/byte-string.js";
import type { Random } from "../../base/environment.js";
import { ConflictError } from "../../base/errors.js";
import { attempt, type Task } from "../../base/task.js";
import type { OpResult } from "../../kv/commands.js";
import { messageKey, queueKeyPrefix } from "../../kv/queues/limits.js";
import type { QueueOperation, QueueOperationOf } from "../../kv/queues/schemas.js";
import { queueTopic } from "../../kv/topics.js";
import { callFor } from "../call-tasks.js";
import type { DataRpc } from "../data-calls.js";
import { Consumer } from "../topics/consumer.js";
import type { TopicConnection, TopicFilter } from "../topics/due-partitions.js";

/** The wait before a retry doubles with each attempt, between these. */
const [backOffMsMin, backOffMsMax] = [1000, 900_000];
/** How long a lease is tried. The nodes offer the partition again if it fails. */
const leaseCallMs = 5000;

/** What tells one delivery of a message from all others in its partition. */
export interface DeliveryId {
  id: ByteString;
  revision: number;
  attempt: number;
  attemptsMax: number;
}

export interface Delivery extends DeliveryId {
  name: ByteString;
  value: Uint8Array;
}

export interface QueueConsumerOptions extends Omit<TopicFilter, "topic"> {
  queue: ByteString;
  leaseMs: number;
  attemptsMax: number;
  /** Runs a call that nobody waits for. */
  inBackground: (task: () => Task<unknown>) => void;
}

export type LeaseChange = Pick<QueueOperationOf<"reschedule">, "action" | "delayMs" | "error">;

/** Returns undefined if the partition does not exist. */
function* apply(rpc: DataRpc, name: ByteString, op: QueueOperation, timeoutMs: number): Task<OpResult | undefined> {
  const body = { type: "write" as const, checks: [], ops: [op] };
  return (yield* callFor("txn", rpc, name, body, { timeoutMs, follow: false }))?.results[0];
}

export function consumeQueue(connection: TopicConnection, options: QueueConsumerOptions): Consumer<Delivery> {
  const { rpc } = connection;
  const { queue, prefix, zones, leaseMs, attemptsMax, inBackground } = options;
  function* lease(name: ByteString, count: number): Task<Delivery[]> {
    const op = { op: "lease", key: queueKeyPrefix, queue, count, leaseMs, attemptsMax } as const;
    const result = yield* apply(rpc, name, op, leaseCallMs);
    return result?.op === "lease" ? result.messages.map((message) => ({ ...message, name, attemptsMax })) : [];
  }
  const unseen = { action: "return", delayMs: 0, error: null } as const;
  const giveBack = (delivery: Delivery): void =>
    inBackground(() => changeLease(rpc, delivery.name, delivery, unseen, leaseCallMs));
  return new Consumer(connection, { topic: queueTopic(queue), prefix, zones, leaseMs, lease, giveBack });
}

export function ackOperation({ id, revision }: DeliveryId): QueueOperationOf<"ack"> {
  return { op: "ack", key: messageKey(id), revision };
}

/** Returns false if the message was gone already. */
export function* acknowledge(rpc: DataRpc, name: ByteString, delivery: DeliveryId, timeoutMs: number): Task<boolean> {
  const result = yield* attempt(apply(rpc, name, ackOperation(delivery), timeoutMs));
  if (result instanceof ConflictError) return false;
  if (result instanceof Error) throw result;
  return result !== undefined;
}

/** Returns false if the delivery no longer has the message. */
export function* changeLease(
  rpc: DataRpc,
  name: ByteString,
  { id, revision, attempt }: DeliveryId,
  change: LeaseChange,
  timeoutMs: number,
): Task<boolean> {
  const op = { op: "reschedule", key: messageKey(id), revision, attempt, ...change } as const;
  const result = yield* apply(rpc, name, op, timeoutMs);
  return result?.op === "reschedule" && result.found;
}

/** What a retry does. The back-off is partly random, so that messages which failed together do not return together. */
export function retryOf(
  { attempt, attemptsMax }: DeliveryId,
  { delayMs, error }: { delayMs: number | undefined; error: ByteString | null },
  random: Random,
): LeaseChange {
  if (attempt >= attemptsMax) return { action: "fail", delayMs: 0, error };
  const backOffMs = Math.min(backOffMsMin * 2 ** (attempt - 1), backOffMsMax) * (1 - random() / 4);
  return { action: "retry", delayMs: delayMs ?? Math.round(backOffMs), error };
}
