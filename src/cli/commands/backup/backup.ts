import { defineCommand, textOption, withConnection } from "../../input/options.js";

export const backupCommand = defineCommand({
  command: "backup <file>",
  describe: "Save the partitions of a running cluster in a file, each as a consistent snapshot",
  builder: (parser) =>
    withConnection(parser)
      .positional("file", {
        type: "string",
        demandOption: true,
        describe: "The file to write, or - for standard output; an earlier backup of that name is replaced",
      })
      .options({
        prefix: textOption("Only partitions whose names start with this"),
        since: textOption("An earlier backup; save only the partitions that have changed since"),
        "skip-unavailable": {
          type: "boolean",
          describe: "Leave out partitions that do not answer, list them, and exit with 1",
        },
      })
      .example("$0 backup all.backup", "The whole cluster")
      .example("$0 backup monday.backup --since all.backup", "What has changed since")
      .example("$0 backup users.backup --prefix user:", "Some partitions")
      .example("$0 backup - | gzip > all.backup.gz", "Through a pipe"),
  handler: async (args) => (await import("./run-backup.js")).runBackup(args),
});
