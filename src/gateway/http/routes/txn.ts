import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { InvalidArgumentError } from "../../../base/errors.js";
import { resultJson } from "../../json-results.js";
import { readTxn } from "../../json-txn.js";
import { limits } from "../../../kv/limits.js";
import { idempotencyHeader, idempotencyOf, idempotencyStatus, runTxnOnce } from "../idempotency.js";
import { openApiPath } from "../openapi.js";
import { json } from "../reply.js";
import { defineRoute, followParameter, timeoutParameter } from "../route.js";

/** The largest transaction fits, with its values in base64. */
const bodyBytesMax = 2 * limits.transactionBytes;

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
    statuses: idempotencyStatus,
    answer: {
      description: "It has run. If `ok` is false, a check failed and this request changed nothing.",
      content: "TxnResult",
    },
  },
  async (context, call) => {
    const { exchange } = context;
    const body = await exchange.body("the transaction's JSON", bodyBytesMax);
    // The zeros of UTF-16 are valid in UTF-8.
    if (!isUtf8(body) || body.includes(0)) throw new InvalidArgumentError("the body is not JSON in UTF-8");
    const txn = readTxn(body, "body", openApiPath);
    const result = await runTxnOnce(context, txn, idempotencyOf(context, body), { ...call, signal: exchange.signal });
    return json({ ...result, results: result.results.map(resultJson) });
  },
);
