import { z } from "zod";
import { withIdempotency } from "../../../rpc/relayed-writes.js";
import { checkName } from "../../../sdk/arguments.js";
import { rethrowInPartition } from "../../../sdk/error-context.js";
import { deleteInSteps } from "../../../sdk/range-deletion.js";
import { countKeys, deleteStep } from "../../../sdk/ranges.js";
import { digestOf } from "../../digest.js";
import { idempotencyHeader, idempotencyOf, idempotencyStatus, rethrowIfReused } from "../idempotency.js";
import { json } from "../reply.js";
import { consistencyParameter, defineRoute, followParameter, timeoutParameter } from "../route.js";
import { boundParameters } from "./list.js";

const timeoutMs = timeoutParameter().describe("How long each step may take, retries included.");

export const countRange = defineRoute(
  {
    id: "countKeys",
    requestLabel: "list",
    method: "GET",
    path: "/v1/partitions/{partition}/count",
    summary: "Count keys",
    role: "client",
    query: z.object({
      ...boundParameters,
      limit: z.int().min(1).optional().describe("Stops counting at this number."),
      consistency: consistencyParameter,
      follow: followParameter,
      timeoutMs,
    }),
    answer: { description: "Beyond 2,000 keys or 1 MiB, the count is not of one instant.", content: "Count" },
  },
  async ({ exchange, backend, partition }, query) =>
    json(await countKeys(backend.session(), checkName(partition), { ...query, signal: exchange.signal })),
);

export const deleteRange = defineRoute(
  {
    id: "deleteRange",
    requestLabel: "write",
    method: "DELETE",
    path: "/v1/partitions/{partition}/keys",
    summary: "Delete a range of keys, in atomic steps of 1,000",
    role: "client",
    query: z.object({
      ...boundParameters,
      all: z.boolean().optional().describe("Deletes every key. Without it, a bound that is not empty is needed."),
      follow: followParameter,
      timeoutMs,
    }),
    headers: idempotencyHeader,
    statuses: idempotencyStatus,
    answer: { description: "The keys are deleted.", content: "DeletedRange" },
  },
  async (context, query) => {
    const { exchange, backend, partition } = context;
    const [session, name] = [backend.session(), checkName(partition)];
    const { rpc } = session.connection;
    const first = idempotencyOf(context, JSON.stringify([query.prefix, query.start, query.end]));
    const deleted = deleteInSteps((from) => {
      // Each step has a receipt of its own, so a repeated request goes on where the first has stopped.
      const once = first && from !== undefined ? { ...first, key: digestOf(first.key, from) } : first;
      const options = { ...query, follow: query.follow && from === undefined, signal: exchange.signal };
      return deleteStep(session, once ? withIdempotency(rpc, once) : rpc, name, options, from);
    });
    return json(await deleted.catch((error: unknown) => rethrowInPartition(partition, error)).catch(rethrowIfReused));
  },
);
