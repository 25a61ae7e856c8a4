import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";

export const deleteCommand = defineCommand({
  command: "delete <partition>",
  describe: "Delete a partition and all its keys",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .example("$0 partition delete user:42", "It does not ask, and cannot be undone"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const result = await client.partition(args.partition).destroy(call);
      if (!result.deleted) reportNegativeResult(`there is no partition ${quote(args.partition)}`);
      if (args.json) await printJson(result);
      else if (result.deleted) await print(`Deleted partition ${quote(args.partition)}.`);
    }),
});
