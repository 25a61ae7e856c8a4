import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { reportNegativeResult } from "../../output/exit.js";
import { print, printJson } from "../../output/print.js";

export const cancelCommand = defineCommand({
  command: "cancel <partition> <id>",
  describe: "Remove a message, whatever its status",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .positional("id", { type: "string", demandOption: true, describe: "The message's id" })
      .example("$0 queue cancel user:42 cart", "The timer will not fire"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const result = await client.partition(args.partition).cancel(args.id, call);
      if (!result.cancelled) reportNegativeResult(`${quote(args.partition)} has no message ${quote(args.id)}`);
      if (args.json) await printJson(result);
      else if (result.cancelled) await print("Cancelled.");
    }),
});
