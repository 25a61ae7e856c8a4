import type { BackupReader } from "../../../admin/backup-format.js";
import type { Selection } from "../../../admin/restore.js";
import { DPaxosError, InvalidArgumentError, partitionLabel } from "../../../base/errors.js";
import { fromByteString } from "../../../base/byte-string.js";
import { formatCount, quote } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { defineCommand, textOption, withConnection } from "../../input/options.js";
import { parseList } from "../../input/parse-values.js";
import { printNotice, print, printJson } from "../../output/print.js";
import { policyChoicesOf, policyOptions } from "../partition/policy-options.js";
import { RestoreReport } from "./restore-report.js";

function parseZoneMap(given: unknown): Map<string, string> {
  return new Map(
    parseList("--map", given).map((pair) => {
      const [from, to, more] = pair.split("=");
      if (from && to && more === undefined) return [from, to];
      throw new InvalidArgumentError(`--map takes OLD=NEW, such as tokyo=osaka, not ${quote(pair)}`);
    }),
  );
}

export const restoreCommand = defineCommand({
  command: "restore <file>",
  describe: "Restore a backup into a cluster; if it is interrupted, run it again",
  builder: (parser) =>
    withConnection(parser)
      .positional("file", { type: "string", demandOption: true, describe: "The backup, or - for standard input" })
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
        "dry-run": { type: "boolean", describe: "Check the file, list what would be restored, and change nothing" },
        ...policyOptions,
      })
      .group(Object.keys(policyOptions), "For the partitions that it creates:")
      .example("$0 restore all.backup", "Partitions that have keys are left alone")
      .example(
        "$0 restore all.backup --partition user:42 --overwrite",
        "Reset one partition to its state in the backup",
      )
      .example("$0 restore all.backup --partition user:42 --as old:42", "Restore it under another name")
      .example("$0 restore all.backup --map tokyo=osaka", "Into other zones"),
  handler: async (args) => {
    const choices = policyChoicesOf(args);
    const selection = await selectionOf(args);
    const [{ restore, selectPartitions }, { openBackupFile }] = await Promise.all([
      import("../../../admin/restore.js"),
      import("../../../admin/backup-file.js"),
    ]);
    const { dryRun, json = false } = args;
    const mode = !args.overwrite ? "keep" : args.resume ? "resume" : "overwrite";
    const file = openBackupFile(args.file);
    const report = new RestoreReport(dryRun ? "silent" : json ? "json" : "text");
    const zones = args.map ?? new Map<string, string>();
    const run = (): Promise<void> =>
      withSession(args, async (session, { timeoutMs, signal }) => {
        const options = { ...selection, timeoutMs, mode, zones, choices, dryRun, report: report.add } as const;
        await session.perform(restore(session.connection, file.reader, options), signal);
      });
    try {
      if (dryRun) {
        const chosen = Array.from(selectPartitions(file.reader, selection), ({ name }) => fromByteString(name));
        await printDryRun(file, chosen, report, await run().then(() => undefined, asDPaxosError), json);
        return;
      }
      await run().catch(async (error: unknown) => {
        await report.printProgress().catch(() => undefined);
        throw error;
      });
      await report.printResult();
    } finally {
      file.close();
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

/** `chosen` are the names that the flags select. They stand in for the exact list if the cluster could not be asked. */
async function printDryRun(
  { reader: { head, totals }, label }: { reader: BackupReader; label: string },
  chosen: string[],
  { names }: RestoreReport,
  problem: DPaxosError | undefined,
  json: boolean,
): Promise<void> {
  const createdAt = new Date(Math.min(head.createdAtMs, 8e15)).toISOString();
  const [touched, before, skipped] = problem ? [chosen, [], []] : [names.done, names.before, names.exists];
  for (const list of [touched, before, skipped]) list.sort();
  if (json) {
    const cause = problem ? { code: problem.code, message: problem.message, partition: problem.partition } : null;
    return printJson({ createdAt, ...totals, touched, restoredBefore: before.length, skipped, problem: cause });
  }
  const contents = `${formatCount(totals.partitions, "partition")} with ${formatCount(totals.keys, "key")}`;
  await print(`${label} is whole: ${contents}, from ${createdAt}.`);
  for (const name of touched) await print(`${problem ? "Selects" : "Would restore"} ${partitionLabel(name)}.`);
  for (const name of before) await print(`Would skip ${partitionLabel(name)}, which an earlier run has restored.`);
  for (const name of skipped) await print(`Would skip ${partitionLabel(name)}, which has keys of its own.`);
  if (problem) printNotice(`The list is from the file alone, as a real run would fail now: ${problem.message}`);
}
