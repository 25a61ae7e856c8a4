import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { InvalidArgumentError } from "../../../base/errors.js";
import { txnResultJson } from "../../json-results.js";
import { readTxn } from "../../json-txn.js";
import { limits } from "../../../kv/limits.js";
import { runTxnAcross } from "../../../sdk/txn.js";
import { txnAcrossSchema, txnSchema } from "../../txn-schemas.js";
import type { HttpExchange } from "../exchange.js";
import { idempotencyHeader, idempotencyOf, idempotencyStatus, rethrowIfReused, runTxnOnce } from "../idempotency.js";
import { openApiPath } from "../openapi.js";
import { json } from "../reply.js";
import { defineRoute, followParameter, timeoutParameter } from "../route.js";

/** The largest transaction fits, with its values in base64. */
const bodyBytesMax = 2 * limits.transactionBytes;

async function readBody(exchange: HttpExchange): Promise<Buffer> {
  const body = await exchange.body("the transaction's JSON", bodyBytesMax);
  // The zeros of UTF-16 are valid in UTF-8.
  if (!isUtf8(body) || body.includes(0)) throw new InvalidArgumentError("the body is not JSON in UTF-8");
  return body;
}

export const runTxn = defineRoute(
  {
    id: "runTxn",
    requestLabel: "write",
    method: "POST",
    path: "/v1/partitions/{partition}/txn",
    summary: "Run operations atomically, if every check holds",
    role: "client",
    query: z.object({ follow: followParameter, timeoutMs: timeoutParameter() }),
    headers: idempotencyHeader,
    body: "Txn",
    statuses: { ...idempotencyStatus, 409: "A message that it acknowledges is gone." },
    answer: {
      description: "It has run. If `ok` is false, a check failed and this request changed nothing.",
      content: "TxnResult",
    },
  },
  async (context, call) => {
    const { exchange } = context;
    const body = await readBody(exchange);
    const txn = readTxn(txnSchema, body, "body", openApiPath);
    return json(
      txnResultJson(await runTxnOnce(context, txn, idempotencyOf(context, body), { ...call, signal: exchange.signal })),
    );
  },
);

export const runTxnAcrossPartitions = defineRoute(
  {
    id: "runTxnAcross",
    requestLabel: "write",
    method: "POST",
    path: "/v1/txn",
    summary: "Run operations in up to 32 partitions atomically, if every check holds",
    role: "client",
    query: z.object({
      follow: z
        .boolean()
        .optional()
        .describe("Whether the request draws its partitions to this node's zone. Default: only if it has just one."),
      timeoutMs: timeoutParameter(),
    }),
    headers: idempotencyHeader,
    body: "TxnAcross",
    statuses: {
      ...idempotencyStatus,
      409: "Other transactions held its keys until the deadline, or a message that it acknowledges is gone.",
    },
    answer: {
      description: "It has run. If `ok` is false, a check failed and this request changed nothing.",
      content: "TxnAcrossResult",
    },
  },
  async (context, call) => {
    const { exchange, backend } = context;
    const body = await readBody(exchange);
    const txn = readTxn(txnAcrossSchema, body, "body", openApiPath);
    const once = { idempotency: idempotencyOf(context, body) };
    const options = { ...call, signal: exchange.signal };
    return json(txnResultJson(await runTxnAcross(backend.session(), txn, options, once).catch(rethrowIfReused)));
  },
);
