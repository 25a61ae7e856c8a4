/** Queues and timers. The node keeps nothing of a message that it has given out: its consumer ends the lease through any node. */
import { z } from "zod";
import { limits } from "../../../kv/limits.js";
import { queueLimits } from "../../../kv/queues/limits.js";
import { checkName } from "../../../sdk/arguments.js";
import { requireVersion2 } from "../../../sdk/cluster-version.js";
import type { MessageOperation } from "../../../sdk/message-operations.js";
import type { StoredMessage } from "../../../sdk/queue-types.js";
import { checkDelivery, defaultAttemptsMax, defaultLeaseMs, messageStatuses } from "../../../sdk/queues/arguments.js";
import { QueueConsumer } from "../../../sdk/queues/consumer.js";
import { allMessages } from "../../../sdk/queues/listing.js";
import { DeliveryCalls } from "../../../sdk/queues/message.js";
import type { CallOptions } from "../../../sdk/types.js";
import { messageJson, storedMessageJson } from "../../json-messages.js";
import { idempotencyHeader, idempotencyOf, idempotencyStatus, runTxnOnce } from "../idempotency.js";
import { json, type Reply } from "../reply.js";
import { defineRoute, followParameter, timeoutParameter, type RouteContext } from "../route.js";

const path = "/v1/partitions/{partition}/messages";
const writeRoute = { method: "POST", role: "client", requestLabel: "write" } as const;
const timeoutMs = timeoutParameter();
const queue = z.string().describe("The queue's name.");
const id = z.string().describe("The message's id.");
const delivery = z.string().describe("The `delivery` of a message that was received.");
const prefix = z.string().optional().describe("Only the partitions whose names start with this.");
const delayMs = z.int().min(0).max(queueLimits.delayMs).optional();
const leaseMs = z.int().min(100).max(queueLimits.leaseMs).default(defaultLeaseMs).describe("How long the lease lasts.");
const error = z.string().optional().describe("Why this delivery has failed. It is kept with the message.");
const found = {
  description: "`found` is false if the message is gone, or a later delivery has it.",
  content: "Found",
} as const;

async function run(
  context: RouteContext,
  op: MessageOperation,
  call: CallOptions,
  ...request: (string | Uint8Array)[]
): Promise<Reply> {
  const idempotency = idempotencyOf(context, ...request);
  const { results } = await runTxnOnce(context, { ops: [op] }, idempotency, {
    ...call,
    signal: context.exchange.signal,
  });
  return json({ ...results[0], op: undefined });
}

async function endDelivery(
  { backend, exchange, partition }: RouteContext,
  query: { delivery: string; timeoutMs: number },
  end: (calls: DeliveryCalls, call: CallOptions) => Promise<object>,
): Promise<Reply> {
  const session = backend.session();
  const calls = new DeliveryCalls(session, { ...checkDelivery(query.delivery), name: checkName(partition) });
  await session.perform(requireVersion2(session.connection.rpc, "a queue", query.timeoutMs), exchange.signal);
  return json(await end(calls, { timeoutMs: query.timeoutMs, signal: exchange.signal }));
}

const once = { ...writeRoute, headers: idempotencyHeader, statuses: idempotencyStatus };

const enqueue = defineRoute(
  {
    ...once,
    id: "enqueue",
    path,
    summary: "Add a message to a queue",
    query: z.object({
      queue,
      id: id.optional().describe("While a message has this id, the request does nothing. The default is a random one."),
      delayMs: delayMs.describe("How long the message waits before it can be delivered."),
      follow: followParameter,
      timeoutMs,
    }),
    body: "bytes",
    answer: { description: "The message is stored.", content: "Enqueued" },
  },
  async (context, { follow, timeoutMs, ...message }) => {
    const value = await context.exchange.body("the message", limits.valueBytes);
    return run(context, { op: "enqueue", ...message, value }, { follow, timeoutMs }, JSON.stringify(message), value);
  },
);

const cancel = defineRoute(
  {
    ...once,
    id: "cancelMessage",
    method: "DELETE",
    path,
    summary: "Remove a message, whatever its status",
    query: z.object({ id, follow: followParameter, timeoutMs }),
    answer: { description: "The message is gone.", content: "Cancelled" },
  },
  (context, { id, ...call }) => run(context, { op: "cancel", id }, call, "cancel", id),
);

const requeue = defineRoute(
  {
    ...once,
    id: "requeueMessage",
    path: `${path}/requeue`,
    summary: "Have a failed message delivered again",
    query: z.object({ id, follow: followParameter, timeoutMs }),
    answer: { description: "`requeued` is false if no failed message has that id.", content: "Requeued" },
  },
  (context, { id, ...call }) => run(context, { op: "requeue", id }, call, "requeue", id),
);

const receive = defineRoute(
  {
    ...writeRoute,
    id: "receiveMessages",
    path: "/v1/messages/receive",
    summary: "Wait for messages of a queue, and lease them",
    query: z.object({
      queue,
      prefix,
      leaseMs,
      attemptsMax: z.int().min(1).default(defaultAttemptsMax).describe("How often a message is delivered at most."),
      limit: z.int().min(1).max(8).default(1).describe("The most messages to lease."),
      waitMs: z.int().min(100).max(60_000).default(10_000).describe("How long to wait for the first message."),
    }),
    answer: { description: "There are none if `waitMs` has passed.", content: "Deliveries" },
  },
  async ({ backend, exchange }, { queue, limit, waitMs, ...options }) => {
    const consumer = new QueueConsumer(backend.session(), queue, { ...options, signal: exchange.signal });
    const timer = setTimeout(() => consumer.close(), waitMs);
    const messages = await consumer.receive(limit).finally(() => clearTimeout(timer));
    return json({ messages: messages.map(messageJson) });
  },
);

const ack = defineRoute(
  {
    ...writeRoute,
    id: "ackMessage",
    path: `${path}/ack`,
    summary: "Acknowledge a delivery, which removes its message",
    query: z.object({ delivery, timeoutMs }),
    answer: { description: "`acknowledged` is false if the message was gone already.", content: "Acknowledged" },
  },
  (context, query) => endDelivery(context, query, (calls, call) => calls.ack(call)),
);

const retry = defineRoute(
  {
    ...writeRoute,
    id: "retryMessage",
    path: `${path}/retry`,
    summary: "End a lease, so that its message is delivered again, or fails at its last attempt",
    query: z.object({ delivery, delayMs: delayMs.describe("The default is a back-off."), error, timeoutMs }),
    answer: found,
  },
  (context, { delayMs, error, ...query }) =>
    endDelivery(context, query, (calls, call) => calls.retry({ ...call, delayMs, error })),
);

const fail = defineRoute(
  {
    ...writeRoute,
    id: "failMessage",
    path: `${path}/fail`,
    summary: "End a lease, and make its message a failed one",
    query: z.object({ delivery, error, timeoutMs }),
    answer: found,
  },
  (context, { error, ...query }) => endDelivery(context, query, (calls, call) => calls.fail({ ...call, error })),
);

const extend = defineRoute(
  {
    ...writeRoute,
    id: "extendLease",
    path: `${path}/extend`,
    summary: "Keep a message for longer",
    query: z.object({ delivery, leaseMs, timeoutMs }),
    answer: found,
  },
  (context, { leaseMs, ...query }) => endDelivery(context, query, (calls, call) => calls.extend({ ...call, leaseMs })),
);

const list = defineRoute(
  {
    id: "listMessages",
    method: "GET",
    role: "client",
    requestLabel: "list",
    path: "/v1/messages",
    summary: "List the first stored messages of a queue, without leasing them",
    query: z.object({
      queue,
      prefix,
      status: z.enum(messageStatuses).optional().describe("The default is every status."),
      limit: z.int().min(1).max(limits.pageEntries).default(100).describe("The most messages to list."),
      timeoutMs,
    }),
    answer: { description: "`more` says that some are left out.", content: "Messages" },
  },
  async ({ backend, exchange }, { queue, limit, ...options }) => {
    const messages: StoredMessage[] = [];
    let [bytes, more] = [0, false];
    for await (const message of allMessages(backend.session(), queue, { ...options, signal: exchange.signal })) {
      more = messages.length >= limit || bytes >= limits.pageBytes;
      if (more) break;
      messages.push(message);
      bytes += message.value.length;
    }
    return json({ messages: messages.map(storedMessageJson), more });
  },
);

export const queueRoutes = [enqueue, cancel, requeue, receive, ack, retry, fail, extend, list];
