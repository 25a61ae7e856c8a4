import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { Partition } from "../../../client/partition.js";
import { InvalidArgumentError, LimitExceededError } from "../../../errors.js";
import { resultJson } from "../../../json/results.js";
import { readTxn } from "../../../json/txn.js";
import { limits } from "../../../kv/limits.js";
import { openApiPath } from "../openapi.js";
import { json } from "../reply.js";
import { defineRoute, followParameter, timeoutParameter } from "../route.js";

/** The largest transaction fits, with its values in base64. */
const bodyBytesMax = 2 * limits.transactionBytes;
/** An operation has five fields at most, so one that is over its limit by a little is still told that. */
const partsMax = 16 * limits.transactionItems;
const [quotationMark, backslash, comma, openBracket, openBrace] = Buffer.from('"\\,[{');

/** Parsing millions of tiny items would hold the node up for so long that its peers took it for dead. */
function checkParts(body: Buffer): void {
  let isInText = false;
  for (let index = 0, parts = 0; index < body.length; index++) {
    const byte = body[index];
    if (byte === quotationMark) isInText = !isInText;
    else if (isInText) index += byte === backslash ? 1 : 0;
    else if ((byte === comma || byte === openBracket || byte === openBrace) && ++parts > partsMax) {
      throw new LimitExceededError(
        `the body has over ${partsMax} JSON values; the limit is ${limits.transactionItems} checks and operations`,
      );
    }
  }
}

export const runTxn = defineRoute(
  {
    id: "runTxn",
    method: "POST",
    path: "/v1/partitions/{partition}/txn",
    summary: "Run operations atomically, if every check holds",
    role: "client",
    query: z.object({ follow: followParameter, timeoutMs: timeoutParameter() }),
    body: "Txn",
    answer: {
      description: "It has run. If `ok` is false, a check failed and nothing was applied.",
      content: "TxnResult",
    },
  },
  async ({ visit, cluster, partition }, call) => {
    const body = await visit.body("the transaction's JSON", bodyBytesMax);
    // The count below reads UTF-8, and the zeros of UTF-16 are valid in that.
    if (!isUtf8(body) || body.includes(0)) throw new InvalidArgumentError("the body is not JSON in UTF-8");
    checkParts(body);
    const txn = readTxn(body, "body", openApiPath);
    const result = await new Partition(cluster.session(), partition).txn(txn, { ...call, signal: visit.signal });
    return json({ ...result, results: result.results.map(resultJson) });
  },
);
