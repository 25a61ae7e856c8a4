import { limits } from "../../../kv/limits.js";
import { withClient } from "../../connection/connect.js";
import { defineCommand, keyOperand, partitionOperand, textOption, withConnection } from "../../input/options.js";
import { parseDurationMs, parseInteger } from "../../input/parse-values.js";
import { print, printJson } from "../../output/print.js";

export const incrementCommand = defineCommand({
  command: "increment <partition> <key> [by]",
  describe: "Add to a counter, and print its new value",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .positional("key", keyOperand)
      .positional("by", { type: "string", describe: "A whole number, which may be negative; default: 1" })
      .option("ttl", {
        ...textOption("If this creates the counter, delete it after this time, such as 60s"),
        coerce: (text: string) => parseDurationMs("--ttl", text, limits.ttlMs / 3_600_000),
      })
      .example("$0 increment site visits", "A key that is not there counts as 0")
      .example("$0 increment shop stock -5", "Take five away"),
  handler: async (args) => {
    const by = parseInteger("the amount", args.by ?? "1", Number.MIN_SAFE_INTEGER);
    await withClient(args, async (client, call) => {
      const result = await client.partition(args.partition).increment(args.key, by, { ...call, ttlMs: args.ttl });
      await (args.json ? printJson(result) : print(String(result.value)));
    });
  },
});
