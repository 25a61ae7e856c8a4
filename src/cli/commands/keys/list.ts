import { entryJson } from "../../../gateway/json-results.js";
import { withClient } from "../../connection/connect.js";
import { valuePreview } from "../../output/value-preview.js";
import { defineCommand, partitionOperand, staleOption, textOption, withConnection } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { print, printJsonArray } from "../../output/print.js";
import { printTable } from "../../output/table.js";

export const boundOptions = {
  prefix: textOption("Only keys that start with this"),
  start: textOption("The lowest key, included"),
  end: textOption("The key at which to stop, not included"),
};

export const listCommand = defineCommand({
  command: "list <partition>",
  describe: "List a partition's keys and values, in order",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .options({
        ...boundOptions,
        "keys-only": { type: "boolean", describe: "Print only the keys, one on each line" },
        limit: { ...textOption("At most this many keys"), coerce: (text: string) => parseInteger("--limit", text, 1) },
        reverse: { type: "boolean", describe: "From the highest key down" },
        stale: staleOption,
      })
      .example("$0 list user:42 --prefix item/", "A table, with long values cut short")
      .example("$0 list log --reverse --limit 10 --json", "The last ten keys, with their whole values"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const { prefix, start, end, limit, reverse } = args;
      const consistency = args.stale ? "stale" : "linearizable";
      const partition = client.partition(args.partition);
      const options = { ...call, prefix, start, end, limit, reverse, consistency } as const;
      if (args.keysOnly) {
        if (args.json) await printJsonArray(partition.keys(options), (key) => key);
        else for await (const key of partition.keys(options)) await print(key);
        return;
      }
      const entries = partition.list(options);
      if (args.json) await printJsonArray(entries, entryJson);
      else
        await printTable(["KEY", "REVISION", "VALUE"], entries, (entry) => [
          entry.key,
          entry.revision,
          valuePreview(entry.value),
        ]);
    }),
});
