import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { erasureLines } from "./erase.js";

export const deleteCommand = defineCommand({
  command: "delete <partition>",
  describe: "Delete a partition and all its keys",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .option("erase", { type: "boolean", describe: "Also wait until no node's files hold its keys or values" })
      .example("$0 partition delete user:42", "It does not ask, and cannot be undone")
      .example("$0 partition delete user:42 --erase", "Also works if it was deleted earlier"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const { partition, erase, timeout: timeoutMs } = args;
      const result = await client.partition(partition).destroy({ ...call, timeoutMs, erase });
      const { deleted, pendingNodes } = result;
      if (!deleted) reportNegativeResult(`there is no partition ${quote(partition)}`);
      if (args.json) return printJson(result);
      if (deleted) await print(`Deleted partition ${quote(partition)}.`);
      if (pendingNodes) await print(...erasureLines(partition, pendingNodes));
    }),
});
