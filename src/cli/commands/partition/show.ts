import { withClient } from "../../connection/connect.js";
import { defineCommand, partitionOperand, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { reportNoSuchPartition } from "./change.js";
import { descriptionLines } from "./description.js";

export const showCommand = defineCommand({
  command: "show <partition>",
  describe: "Show a partition's leader, intents, policy and copies",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .example("$0 partition show user:42", "Where it lives, and why it last moved"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const description = await client.partition(args.partition).describe(call);
      if (description === undefined) return reportNoSuchPartition(args);
      await (args.json ? printJson(description) : print(...descriptionLines(description)));
    }),
});
