import type { OperationResult } from "../../../sdk/types.js";
import { resultJson } from "../../../gateway/json-results.js";
import { withClient } from "../../connection/connect.js";
import { valuePreview } from "../../output/value-preview.js";
import { reportNegativeResult } from "../../output/exit.js";
import { readInput, standardInputName } from "../../input/read-input.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { tableLines } from "../../output/table.js";

/** The limit on the JSON. One byte of a 4 MiB transaction can take six bytes there. */
const inputMebibytesMax = 32;

export const txnCommand = defineCommand({
  command: "txn <partition> [file]",
  describe: "Run a transaction that is given as JSON",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .positional("file", { type: "string", describe: "The transaction; default: standard input" })
      .example("$0 txn shop < order.json", "From standard input")
      .example("$0 txn shop order.json --json", "From a file")
      .epilogue(
        [
          'A transaction is {"checks": [...], "ops": [...]}. If a check fails, nothing is applied and the status is 1.',
          'A check is {"key": "a", "revision": 7}, where 0 means that the key must be absent. The operations are:',
          '  {"op": "get" or "delete", "key": "a"}',
          '  {"op": "put" or "putIfAbsent", "key": "a", "value": "text"}, or with "valueBase64" for bytes',
          '  {"op": "increment", "key": "a", "by": 1}',
          '  {"op": "touch", "key": "a", "ttlMs": 5000}; a put can have "ttlMs" too',
          'A check can also be {"lock": "name", "token": 12}, which holds while that holder has the lock.',
        ].join("\n"),
      ),
  handler: async (args) => {
    const path = args.file === "-" ? undefined : args.file;
    const { readTxn } = await import("../../../gateway/json-txn.js");
    const input = await readInput(path, "transaction's JSON", inputMebibytesMax);
    const txn = readTxn(input, path ?? standardInputName, "dpaxos txn --help");
    await withClient(args, async (client, call) => {
      const { ok, revision, results } = await client.partition(args.partition).txn(txn, call);
      if (!ok) reportNegativeResult("a check failed, so nothing was applied; read the keys' revisions again");
      if (args.json) await printJson({ ok, revision, results: results.map(resultJson) });
      else if (ok) {
        const rows = results.map((result, index) => [result.op, txn.ops?.[index]?.key ?? "", resultText(result)]);
        await print(...tableLines(rows), `Committed at revision ${revision}.`);
      }
    });
  },
});

function resultText(result: OperationResult): string {
  switch (result.op) {
    case "get":
      return result.entry === undefined ? "(not found)" : valuePreview(result.entry.value);
    case "put":
      return "(stored)";
    case "putIfAbsent":
      return result.created ? "(stored)" : `(already there) ${valuePreview(result.entry.value)}`;
    case "delete":
      return result.deleted ? "(deleted)" : "(not found)";
    case "touch":
      return result.found ? "(renewed)" : "(not found)";
    case "increment":
      return String(result.value);
  }
}
