import { limits } from "../../../kv/limits.js";
import { withClient } from "../../connection/connect.js";
import { readInput } from "../../input/read-input.js";
import { defineCommand, keyOperand, partitionOperand, textOption, withConnection } from "../../input/options.js";
import { parseDurationMs } from "../../input/parse-values.js";
import { print, printJson } from "../../output/print.js";

export const putCommand = defineCommand({
  command: "put <partition> <key> [value]",
  describe: "Write a value",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .positional("key", keyOperand)
      .positional("value", { type: "string", describe: "The value, as text; default: the bytes of standard input" })
      .option("ttl", {
        ...textOption("Delete the key after this time, such as 30s or 7d"),
        coerce: (text: string) => parseDurationMs("--ttl", text, limits.ttlMs / 3_600_000),
      })
      .example("$0 put user:42 name Aiko --zone tokyo", "The first write creates the partition, in the writer's zone")
      .example("$0 put user:42 photo < photo.jpg", "Store a file")
      .example("$0 put user:42 flags -- --verbose", "Store text that looks like a flag"),
  handler: async (args) => {
    const value = args.value ?? (await readInput(undefined, "value", 1));
    await withClient(args, async (client, call) => {
      const result = await client.partition(args.partition).put(args.key, value, { ...call, ttlMs: args.ttl });
      await (args.json ? printJson(result) : print(`Stored at revision ${result.revision}.`));
    });
  },
});
