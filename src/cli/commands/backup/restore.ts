import type { Selection } from "../../../admin/restore.js";
import { DPaxosError, InvalidArgumentError } from "../../../base/errors.js";
import { fromByteString } from "../../../base/byte-string.js";
import { withSession } from "../../connection/connect.js";
import { ZoneSessions } from "../../connection/zone-sessions.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseZoneMap } from "../../input/parse-values.js";
import { policyChoicesOf, policyOptions } from "../partition/policy-options.js";

export const restoreCommand = defineCommand({
  command: "restore <files..>",
  describe: "Restore a backup into a cluster; if it is interrupted, run it again",
  builder: (parser) =>
    withConnection(parser)
      .positional("files", {
        type: "string",
        array: true,
        demandOption: true,
        describe: "A full backup and any incremental ones that follow it; - is standard input",
      })
      .options({
        prefix: textOption("Only partitions whose names start with this"),
        partition: textOption("Only the partition of this name"),
        as: textOption("With --partition, the name to restore it under"),
        overwrite: { type: "boolean", describe: "Replace the keys of partitions that have some" },
        resume: {
          type: "boolean",
          describe: "With --overwrite, skip partitions that were restored from this backup and have not changed since",
        },
        map: {
          ...textOption("OLD=NEW, with commas: the zones to use in place of the backup's"),
          coerce: parseZoneMap,
        },
        // yargs reads --no-settings as the negation of this flag, and shows the next one in its place.
        settings: { type: "boolean", hidden: true },
        "no-settings": { type: "boolean", describe: "Leave out the backup's policy rules and users' rights" },
        "dry-run": { type: "boolean", describe: "Check the file, list what would be restored, and change nothing" },
        ...policyOptions,
      })
      .group(Object.keys(policyOptions), "For the partitions that it creates:")
      .example("$0 restore all.backup", "Partitions that have keys are left alone")
      .example("$0 restore all.backup monday.backup tuesday.backup", "A full backup and two incremental ones")
      .example(
        "$0 restore all.backup --partition user:42 --overwrite",
        "Reset one partition to its state in the backup",
      )
      .example("$0 restore all.backup --partition user:42 --as old:42", "Restore it under another name")
      .example("$0 restore all.backup --map tokyo=osaka", "Into other zones"),
  handler: async (args) => {
    const choices = policyChoicesOf(args);
    const selection = await selectionOf(args);
    const [{ restore, selectPartitions }, { openBackupChain }, { RestoreReport }, { NameList }] = await Promise.all([
      import("../../../admin/restore.js"),
      import("../../../admin/backup-file.js"),
      import("./restore-report.js"),
      import("./name-list.js"),
    ]);
    const { dryRun } = args;
    const mode = !args.overwrite ? "keep" : args.resume ? "resume" : "overwrite";
    const zones = args.map ?? new Map<string, string>();
    const backup = openBackupChain(args.files);
    try {
      const { chain } = backup;
      const report = new RestoreReport(chain, selection, args);
      const options = { ...selection, mode, zones, choices, dryRun, skipsSettings: args.settings === false } as const;
      const run = (): Promise<void> =>
        withSession(args, async (session, { timeoutMs, signal }) => {
          const sessions = new ZoneSessions(args, session);
          const hooks = { report: report.add, reportSetting: report.addSetting, clientIn: sessions.clientIn };
          await session
            .perform(restore(session.connection, chain, { ...options, ...hooks, timeoutMs }), signal)
            .finally(() => sessions.close());
        });
      if (dryRun) {
        const chosen = new NameList();
        for (const { name } of selectPartitions(chain, selection)) chosen.add(fromByteString(name));
        const problem = await run().then(() => undefined, asDPaxosError);
        await report.printDryRun(problem && { problem, chosen });
        return;
      }
      await run().catch(async (error: unknown) => {
        await report.printProgress().catch(() => undefined);
        throw error;
      });
      await report.printResult();
    } finally {
      backup.close();
    }
  },
});

async function selectionOf({
  prefix,
  partition,
  as,
}: Partial<Record<"prefix" | "partition" | "as", string>>): Promise<Selection> {
  const { checkName } = await import("../../../sdk/arguments.js");
  if (partition === undefined) {
    if (as !== undefined)
      throw new InvalidArgumentError("--as needs --partition, which names the partition in the backup");
    return { prefix: prefix ? checkName(prefix) : "" };
  }
  if (prefix !== undefined) throw new InvalidArgumentError("--partition and --prefix contradict each other; keep one");
  return { prefix: "", only: { name: checkName(partition), as: checkName(as ?? partition) } };
}

/**
 * Returns an error from the cluster as a value. A dry run reports it and goes on, so it can check a file without a
 * cluster.
 */
function asDPaxosError(error: unknown): DPaxosError {
  if (error instanceof DPaxosError) return error;
  throw error;
}
