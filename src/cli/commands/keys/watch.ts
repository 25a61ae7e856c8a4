import { quote } from "../../../base/text.js";
import { changeJson } from "../../../gateway/json-results.js";
import { withClient } from "../../connection/connect.js";
import { valuePreview } from "../../output/value-preview.js";
import { defineCommand, partitionOperand, textOption, withConnection } from "../../input/options.js";
import { parseInteger } from "../../input/parse-values.js";
import { printNotice, print, printJson } from "../../output/print.js";

export const watchCommand = defineCommand({
  command: "watch <partition> [key]",
  describe: "Print each change to a partition's keys as it happens, until Ctrl-C",
  builder: (parser) =>
    withConnection(parser)
      .positional("partition", partitionOperand)
      .positional("key", { type: "string", describe: "Only this key" })
      .options({
        prefix: textOption("Only keys that start with this"),
        "after-revision": {
          ...textOption("Begin with the changes after this revision; default: from now"),
          coerce: (text: string) => parseInteger("--after-revision", text, 0),
        },
        limit: {
          ...textOption("Stop after this many changes"),
          coerce: (text: string) => parseInteger("--limit", text, 1),
        },
      })
      .example("$0 watch user:42 --prefix item/", "One line for each change")
      .example("$0 watch user:42 --after-revision 7 --json", "One JSON object on each line"),
  handler: (args) =>
    withClient(args, async (client, call) => {
      const { key, prefix, afterRevision, json } = args;
      const watch = client.partition(args.partition).watch({ ...call, key, prefix, afterRevision });
      const from = await watch.ready;
      if (!json) printNotice(`Watching ${quote(args.partition)} after revision ${from}.`);
      let left = args.limit ?? Infinity;
      for await (const change of watch) {
        const { type, key, revision, entry } = change;
        if (json) await printJson(changeJson(change));
        else await print([revision, type, key, ...(entry ? [valuePreview(entry.value)] : [])].join("  "));
        if (--left === 0) return;
      }
    }),
});
