import { z } from "zod";
import { checkKey } from "../../../sdk/arguments.js";
import { Partition } from "../../../sdk/partition.js";
import { quote } from "../../../base/text.js";
import { partitionLabel } from "../../../base/errors.js";
import { limits } from "../../../kv/limits.js";
import { ttlJson } from "../../json-results.js";
import { writeConditionally } from "../conditional-write.js";
import { Conditions, etagOf, preconditionFailed, stateAt } from "../conditions.js";
import { idempotencyHeader, idempotencyStatus } from "../idempotency.js";
import { json, HttpError } from "../reply.js";
import { consistencyParameter, defineRoute, followParameter, timeoutParameter, type Route } from "../route.js";

const keyRoute = {
  path: "/v1/partitions/{partition}/keys/{key}",
  role: "client",
  headers: {
    "If-Match": 'Only if the key has one of these revisions, such as `"7"`; with `*`, only if it exists.',
    "If-None-Match": "Only if the key has none of these revisions; with `*`, only if it is absent.",
  },
} as const;

const writeHeaders = { ...keyRoute.headers, ...idempotencyHeader };
const writeStatuses = {
  ...idempotencyStatus,
  409: "The key kept changing between the test of a condition and the write.",
  412: "A condition does not hold, perhaps because an earlier copy of this request was applied.",
};

export const getKey = defineRoute(
  {
    ...keyRoute,
    id: "getKey",
    requestLabel: "read",
    method: "GET",
    summary: "Read a value",
    query: z.object({ consistency: consistencyParameter, follow: followParameter, timeoutMs: timeoutParameter() }),
    answer: { description: "The value's bytes.", content: "bytes", hasEtag: true, hasTtl: true },
    statuses: { 304: "`If-None-Match` has the key's revision.", 404: "The key is absent.", 412: "`If-Match` fails." },
  },
  async ({ exchange, backend, partition, key }, query) => {
    const conditions = new Conditions(exchange.request.headers);
    const entry = await new Partition(backend.session(), partition).get(key, { ...query, signal: exchange.signal });
    if (!entry) throw new HttpError(404, "NOT_FOUND", `${partitionLabel(partition)} has no key ${quote(key)}`);
    const failing = conditions.failingAt(entry.revision);
    if (failing === "If-Match") throw preconditionFailed(failing, stateAt(entry.revision), false);
    const { ttlMs } = ttlJson(entry);
    const etag = { ...etagOf(entry.revision), ...(ttlMs !== undefined && { "dpaxos-ttl-ms": String(ttlMs) }) };
    if (failing === "If-None-Match") return { status: 304, headers: etag };
    return { status: 200, headers: { ...etag, "content-type": "application/octet-stream" }, body: entry.value };
  },
);

export const headKey: Route = {
  ...getKey,
  id: "headKey",
  method: "HEAD",
  summary: "Read a value's revision and size",
  answer: { description: "The key exists.", hasEtag: true, hasTtl: true },
};

export const putKey = defineRoute(
  {
    ...keyRoute,
    id: "putKey",
    requestLabel: "write",
    method: "PUT",
    summary: "Write a value",
    headers: writeHeaders,
    query: z.object({
      ttlMs: z.int().min(1).max(limits.ttlMs).optional().describe("The key is deleted this long after the write."),
      follow: followParameter,
      timeoutMs: timeoutParameter(),
    }),
    body: "bytes",
    answer: { description: "The value is stored.", content: "Stored", hasEtag: true },
    statuses: writeStatuses,
  },
  async (context, { ttlMs, ...call }) => {
    const { exchange, key } = context;
    const conditions = new Conditions(exchange.request.headers);
    checkKey(key);
    const value = await exchange.body("the value", limits.valueBytes);
    const { revision } = await writeConditionally(context, conditions, { op: "put", key, value, ttlMs }, call);
    return json({ revision }, etagOf(revision));
  },
);

export const deleteKey = defineRoute(
  {
    ...keyRoute,
    id: "deleteKey",
    requestLabel: "write",
    method: "DELETE",
    summary: "Delete a key",
    headers: writeHeaders,
    query: z.object({ follow: followParameter, timeoutMs: timeoutParameter() }),
    answer: { description: "The key is absent now. `deleted` says whether it was there.", content: "Deleted" },
    statuses: writeStatuses,
  },
  async (context, call) => {
    const conditions = new Conditions(context.exchange.request.headers);
    const { results, revision } = await writeConditionally(
      context,
      conditions,
      { op: "delete", key: context.key },
      call,
    );
    return json({ deleted: results.some((result) => result.op === "delete" && result.deleted), revision });
  },
);
