import { withClient } from "../../connection/connect.js";
import { defineCommand, partitionOperand, staleOption, withConnection } from "../../input/options.js";
import { print, printJson } from "../../output/print.js";
import { boundOptions } from "./list.js";

export const countCommand = defineCommand({
  command: "count <partition>",
  describe: "Count a partition's keys",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .options({ ...boundOptions, stale: staleOption })
      .example("$0 count user:42 --prefix item/", "How many items there are"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const { prefix, start, end } = args;
      const consistency = args.stale ? "stale" : "linearizable";
      const count = await client.partition(args.partition).count({ ...call, prefix, start, end, consistency });
      await (args.json ? printJson({ count }) : print(String(count)));
    }),
});

export const deleteRangeCommand = defineCommand({
  command: "delete-range <partition>",
  describe: "Delete a range of keys",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .options({ ...boundOptions, all: { type: "boolean", describe: "Delete every key, and keep the partition" } })
      .example("$0 delete-range user:42 --prefix item/", "Empty a cart")
      .epilogue("Keys go in atomic steps of 1,000, and --timeout applies to each. After status 4, run it again."),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const { prefix, start, end, all } = args;
      const result = await client.partition(args.partition).deleteRange({ ...call, prefix, start, end, all });
      const keys = result.deleted === 1 ? "1 key" : `${result.deleted} keys`;
      await (args.json ? printJson(result) : print(`Deleted ${keys}.`));
    }),
});
