import { choiceOption, defineCommand, textOption, withConnection } from "../../input/options.js";

export const exportCommand = defineCommand({
  command: "export <file>",
  describe: "Write the partitions' keys to a JSON Lines or CSV file",
  builder: (parser) =>
    withConnection(parser)
      .positional("file", {
        type: "string",
        demandOption: true,
        describe: "The file to write, or - for standard output; an earlier export of that name is replaced",
      })
      .options({
        format: choiceOption("Default: csv for a name that ends in .csv, else jsonl", ["jsonl", "csv"] as const),
        prefix: textOption("Only partitions whose names start with this"),
        after: textOption("Only partitions whose names sort after this one"),
        resume: { type: "boolean", describe: "Go on where an interrupted export to this file stopped" },
      })
      .example("$0 export all.jsonl", "The whole cluster")
      .example("$0 export users.csv --prefix user:", "Some partitions, for a spreadsheet")
      .example("$0 export - | gzip > all.jsonl.gz", "Through a pipe"),
  handler: async (args) => (await import("./run-export.js")).runExport(args),
});
