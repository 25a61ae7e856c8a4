import type { BackupWriter as Writer } from "../../../admin/backup-format.js";
import { InvalidArgumentError } from "../../../base/errors.js";
import { randomToken } from "../../../base/environment.js";
import { systemRandom } from "../../../base/system.js";
import type { Task } from "../../../base/task.js";
import { formatCount, formatBytes } from "../../../base/text.js";
import { defaultTimeoutMs, withSession } from "../../connection/connect.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { printNotice, print, printJson } from "../../output/print.js";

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
      .option("prefix", textOption("Only partitions whose names start with this"))
      .example("$0 backup all.backup", "The whole cluster")
      .example("$0 backup users.backup --prefix user:", "Some partitions")
      .example("$0 backup - | gzip > all.backup.gz", "Through a pipe"),
  handler: async (args) => {
    const [
      { backUp },
      { openTemporaryFile, writeBackupFile },
      { BackupWriter },
      { BackupStream },
      { readClusterInfo },
      { checkName },
    ] = await Promise.all([
      import("../../../admin/backup.js"),
      import("../../../admin/backup-file.js"),
      import("../../../admin/backup-format.js"),
      import("../../../admin/backup-stream.js"),
      import("../../../admin/cluster-info.js"),
      import("../../../sdk/arguments.js"),
    ]);
    const { file } = args;
    if (file === "") throw new InvalidArgumentError("name a file, or - for standard output");
    const prefix = args.prefix ? checkName(args.prefix) : "";
    const stream = await BackupStream.open(file, args.timeout ?? defaultTimeoutMs);
    const scratch = stream && openTemporaryFile();
    let totals = { partitions: 0, keys: 0, bytes: 0 };
    try {
      await withSession(args, async (session, { timeoutMs, signal }) => {
        const { id: cluster } = await session.perform(readClusterInfo(session.connection, timeoutMs), signal);
        const head = { id: randomToken(systemRandom, 16), cluster, createdAtMs: Date.now(), prefix };
        const fill = (writer: Writer): Task<void> => backUp(session.connection, writer, prefix, timeoutMs);
        const writer = scratch && new BackupWriter(scratch.medium, head);
        totals = await (writer
          ? session.perform(fill(writer), signal).then(() => writer.end())
          : session.perform(writeBackupFile(file, head, fill), signal));
      });
      if (scratch) await stream.send(scratch.medium, totals.bytes);
    } finally {
      scratch?.close();
      stream?.close();
    }
    const contents = `${formatCount(totals.partitions, "partition")} with ${formatCount(totals.keys, "key")}`;
    const summary = `Saved ${contents} ${stream ? `to ${stream.name}` : `in ${file}`} (${formatBytes(totals.bytes)}).`;
    if (stream?.isStandardOutput) printNotice(args.json ? JSON.stringify({ file, ...totals }) : summary);
    else await (args.json ? printJson({ file, ...totals }) : print(summary));
  },
});
