import { choiceOption, defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseInteger, parseZoneMap } from "../../input/parse-values.js";

export const importCommand = defineCommand({
  command: "import <file>",
  describe: "Put the keys of a JSON Lines or CSV file, and create the partitions that do not exist",
  builder: (parser) =>
    withConnection(parser)
      .positional("file", {
        type: "string",
        demandOption: true,
        describe:
          "Records with partition, key, value or valueBase64, and optionally ttlMs and zone; - is standard input",
      })
      .options({
        format: choiceOption("The file's format; default: as its content shows", ["jsonl", "csv"] as const),
        map: { ...textOption("OLD=NEW, with commas: the zones to use in place of the file's"), coerce: parseZoneMap },
        resume: { type: "boolean", describe: "Go on where an interrupted import of this file stopped" },
        "from-line": {
          ...textOption("Skip the records that begin above this line"),
          coerce: (text: string) => parseInteger("--from-line", text, 1),
        },
        "dry-run": { type: "boolean", describe: "Check the file, and write nothing" },
      })
      .example("$0 import users.csv --dry-run", "Check a file")
      .example("$0 import users.csv", "Import it")
      .example("gunzip < users.jsonl.gz | $0 import -", "Through a pipe"),
  handler: async (args) => (await import("./run-import.js")).runImport(args),
});
