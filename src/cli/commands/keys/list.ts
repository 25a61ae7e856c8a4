import { entryJson } from "../../../gateway/json-results.js";
import { withClient } from "../../connection/connect.js";
import { valuePreview } from "../../output/value-preview.js";
import { defineCommand, partitionOperand, staleOption, textOption, withConnection } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { printJsonArray } from "../../output/print.js";
import { printTable } from "../../output/table.js";

export const listCommand = defineCommand({
  command: "list <partition>",
  describe: "List a partition's keys and values, in order",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .options({
        prefix: textOption("Only keys that start with this"),
        start: textOption("The lowest key, included"),
        end: textOption("The key at which to stop, not included"),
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
      const entries = client
        .partition(args.partition)
        .list({ ...call, prefix, start, end, limit, reverse, consistency });
      if (args.json) await printJsonArray(entries, entryJson);
      else
        await printTable(["KEY", "REVISION", "VALUE"], entries, (entry) => [
          entry.key,
          entry.revision,
          valuePreview(entry.value),
        ]);
    }),
});
