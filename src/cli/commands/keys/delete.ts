import { quote } from "../../../base/text.js";
import { withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, keyOperand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";

export const deleteCommand = defineCommand({
  command: "delete <partition> <key>",
  describe: "Delete a key",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .positional("key", keyOperand)
      .example("$0 delete user:42 name", "Exits with 1 if the key was not there"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const result = await client.partition(args.partition).delete(args.key, call);
      if (!result.deleted) reportNegativeResult(`partition ${quote(args.partition)} has no key ${quote(args.key)}`);
      if (args.json) await printJson(result);
      else if (result.deleted) await print(`Deleted at revision ${result.revision}.`);
    }),
});
