import { InvalidArgumentError } from "../errors.js";
import { randomToken } from "../runtime/environment.js";
import { systemRandom } from "../runtime/system.js";
import { counted, formatBytes } from "../wording.js";
import { withSession } from "./connection.js";
import { defineCommand, textOption, withConnection } from "./options.js";
import { print, printJson } from "./output.js";

export const backupCommand = defineCommand({
  command: "backup <file>",
  describe: "Save the partitions of a running cluster in a file, each as it is at one instant",
  builder: (parser) =>
    withConnection(parser)
      .positional("file", {
        type: "string",
        demandOption: true,
        describe: "The file to write; an earlier backup of that name is replaced",
      })
      .option("prefix", textOption("Only partitions whose names start with this"))
      .example("$0 backup all.backup", "The whole cluster")
      .example("$0 backup users.backup --prefix user:", "Some partitions"),
  handler: (args) =>
    withSession(args, async (session, { timeoutMs, signal }) => {
      const [{ backUp }, { writeBackupFile }, { readFacts }, { checkName }] = await Promise.all([
        import("../admin/backup.js"),
        import("../admin/backup-file.js"),
        import("../admin/survey.js"),
        import("../client/arguments.js"),
      ]);
      const { file } = args;
      if (file === "" || file === "-")
        throw new InvalidArgumentError("name a file; a backup cannot go to standard output");
      const prefix = args.prefix ? checkName(args.prefix) : "";
      const { id: cluster } = await session.perform(readFacts(session.wire, timeoutMs), signal);
      const head = { id: randomToken(systemRandom, 16), cluster, createdAtMs: Date.now(), prefix };
      const totals = await session.perform(
        writeBackupFile(file, head, (writer) => backUp(session.wire, writer, prefix, timeoutMs)),
        signal,
      );
      if (args.json) await printJson({ file, ...totals });
      else
        await print(
          `Saved ${counted(totals.partitions, "partition")} with ${counted(totals.keys, "key")} in ${file} (${formatBytes(totals.bytes)}).`,
        );
    }),
});
