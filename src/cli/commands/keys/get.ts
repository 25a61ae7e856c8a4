import { quote } from "../../../base/text.js";
import { entryJson } from "../../../gateway/json-results.js";
import { withClient } from "../../connection/connect.js";
import { reportNegativeResult } from "../../output/exit.js";
import { defineCommand, keyOperand, partitionOperand, staleOption, withConnection } from "../../input/options.js";
import { printJson, write } from "../../output/print.js";

export const getCommand = defineCommand({
  command: "get <partition> <key>",
  describe: "Print a value's bytes as they are",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .positional("key", keyOperand)
      .option("stale", staleOption)
      .example("$0 get user:42 name", "Read the latest value")
      .example("$0 get user:42 photo > photo.jpg", "Save a value to a file")
      .example("$0 get user:42 name --json", "Show its revision too, and the time that it has left"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const consistency = args.stale ? "stale" : "linearizable";
      const entry = await client.partition(args.partition).get(args.key, { ...call, consistency });
      if (entry === undefined) reportNegativeResult(`partition ${quote(args.partition)} has no key ${quote(args.key)}`);
      if (args.json) await printJson(entry && entryJson(entry));
      else if (entry !== undefined) {
        await write(entry.value);
        if (process.stdout.isTTY) await write("\n");
      }
    }),
});
