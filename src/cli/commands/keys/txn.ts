import { InvalidArgumentError } from "../../../base/errors.js";
import type { ClientTxnResult } from "../../../sdk/transaction-types.js";
import type { OperationResult } from "../../../sdk/types.js";
import { txnResultJson } from "../../../gateway/json-results.js";
import { withClient } from "../../connection/connect.js";
import { valuePreview } from "../../output/value-preview.js";
import { reportNegativeResult } from "../../output/exit.js";
import { readInput, standardInputName } from "../../input/read-input.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { tableLines } from "../../output/table.js";

/** The limit on the JSON. One byte of a 4 MiB transaction can take six bytes there. */
const inputMebibytesMax = 32;

export const txnCommand = defineCommand({
  command: "txn [partition] [file]",
  describe: "Run a transaction that is given as JSON",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", { type: "string", describe: "The partition's name; without one, the JSON names them" })
      .positional("file", { type: "string", describe: "The transaction; default: standard input" })
      .option("across", textOption("The file of a transaction across partitions"))
      .example("$0 txn shop < order.json", "From standard input")
      .example("$0 txn shop order.json --json", "From a file")
      .example("$0 txn --across transfer.json", "In several partitions")
      .epilogue(
        [
          'A transaction is {"checks": [...], "ops": [...]}. If a check fails, nothing is applied and the status is 1.',
          'A check is {"key": "a", "revision": 7}, where 0 means that the key must be absent. The operations are:',
          '  {"op": "get" or "delete", "key": "a"}',
          '  {"op": "put" or "putIfAbsent", "key": "a", "value": "text"}, or with "valueBase64" for bytes',
          '  {"op": "increment", "key": "a", "by": 1}',
          '  {"op": "touch", "key": "a", "ttlMs": 5000}; a put or an increment can have "ttlMs" too',
          'A check can also be {"lock": "name", "token": 12}, which holds while that holder has the lock.',
          'Or it is {"key": "a", "value": "text"}, or {"key": "a", "exists": true}.',
          'Across partitions, each check and operation also has "partition": "name".',
        ].join("\n"),
      ),
  handler: async (args) => {
    const { partition } = args;
    if (partition !== undefined && args.across !== undefined)
      throw new InvalidArgumentError("--across takes no partition, as each check and operation names its own");
    const given = args.across ?? args.file;
    const path = given === "-" ? undefined : given;
    const { readTxn } = await import("../../../gateway/json-txn.js");
    const { txnAcrossSchema, txnSchema } = await import("../../../gateway/txn-schemas.js");
    const input = await readInput(path, "transaction's JSON", inputMebibytesMax);
    const source = [input, path ?? standardInputName, "dpaxos txn --help"] as const;
    if (partition === undefined) {
      const txn = readTxn(txnAcrossSchema, ...source);
      const labels = (txn.ops ?? []).map((each) => [each.op, each.partition, keyIn(each)]);
      await withClient(args, async (client, call) => report(await client.txn(txn, call), labels, args.json));
    } else {
      const txn = readTxn(txnSchema, ...source);
      const labels = (txn.ops ?? []).map((each) => [each.op, keyIn(each)]);
      await withClient(args, async (client, call) =>
        report(await client.partition(partition).txn(txn, call), labels, args.json),
      );
    }
  },
});

function keyIn(operation: object): string {
  return "key" in operation ? String(operation.key) : "";
}

/** `labels` has the first columns of each operation's row. */
async function report(
  result: ClientTxnResult & { revision?: number },
  labels: string[][],
  asJson: boolean | undefined,
): Promise<void> {
  const { ok, failedCheck, revision, results } = result;
  const which = failedCheck === undefined ? "" : ` (checks[${failedCheck}])`;
  if (!ok) reportNegativeResult(`a check failed, so nothing was applied; read the keys' revisions again${which}`);
  if (asJson) await printJson(txnResultJson(result));
  else if (ok) {
    const rows = results.map((each, index) => [...(labels[index] ?? []), resultText(each)]);
    await print(...tableLines(rows), revision === undefined ? "Committed." : `Committed at revision ${revision}.`);
  }
}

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
    case "enqueue":
      return `${result.created ? "(added)" : "(already there)"} ${result.id}`;
    case "cancel":
      return result.cancelled ? "(cancelled)" : "(not found)";
    case "requeue":
      return result.requeued ? "(requeued)" : "(not found)";
    case "ack":
      return "(acknowledged)";
  }
}
