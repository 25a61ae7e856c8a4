import { existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Options } from "yargs";
import type { AbandonTarget, RecoveryOutcome } from "../../../admin/abandon.js";
import type { BackupReader } from "../../../admin/backup-format.js";
import type { Session } from "../../../sdk/session.js";
import type { CallOptions } from "../../../sdk/types.js";
import { InvalidArgumentError, UnavailableError } from "../../../base/errors.js";
import { randomToken } from "../../../base/environment.js";
import { systemRandom } from "../../../base/system.js";
import { formatCount } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { textOption, type ConnectionArguments } from "../../input/options.js";
import { note, print, printJson } from "../../output/print.js";
import { printTable } from "../../output/table.js";
import { followChange } from "./change.js";

/** The other partitions leave the lost nodes by themselves, and the command waits for that only so long. */
const waitMsMax = 30_000;

export const abandonOptions = {
  confirm: textOption("The same name again, to say that it is gone for good"),
  backup: textOption("A backup, for partitions of which it has more than any copy"),
  salvage: { ...textOption("The directory in which to save what is left"), default: "." },
  "dry-run": { type: "boolean", describe: "List what would be lost, and change nothing" },
} as const satisfies Record<string, Options>;

interface AbandonArguments extends ConnectionArguments {
  confirm: string | undefined;
  backup: string | undefined;
  salvage: string;
  dryRun: boolean | undefined;
}

function warningOf(name: string): string {
  return (
    `If ${name} is only cut off, it goes on serving its own clients, and all that they write there is lost. ` +
    "Once it is back in touch, it serves them no more."
  );
}

function needsDirectory(error: unknown): never {
  throw error instanceof UnavailableError
    ? new UnavailableError(`the directory must serve for this, and ${error.message}`)
    : error;
}

function outcomeOf({ source, revision, problem }: RecoveryOutcome): string {
  if (source === null) return "given up; all of it is lost";
  if (problem !== undefined) return `saved at revision ${revision}, and not brought back: ${problem}`;
  return `goes on from ${source}; writes after revision ${revision} are lost`;
}

export async function runAbandon(args: AbandonArguments, target: AbandonTarget): Promise<void> {
  const name = "zone" in target ? target.zone : target.nodes.join(",");
  if (!args.dryRun && args.confirm !== name) {
    throw new InvalidArgumentError(
      `this cannot be undone. ${warningOf(name)} See what would be lost with --dry-run, then add --confirm ${name}`,
    );
  }
  const { openBackupFile } = await import("../../../admin/backup-file.js");
  const backup = args.backup === undefined ? undefined : openBackupFile(args.backup);
  try {
    await withSession(args, async (session, call) => {
      note(warningOf(name));
      const job = { args, target, name, session, call, backup: backup?.reader };
      const { fates, files, epoch } = args.dryRun ? await preview(job) : await abandon(job);
      fates.sort((a, b) => (a.partition < b.partition ? -1 : 1));
      if (!args.json) await printTable(["PARTITION", "FATE"], fates, (fate) => [fate.partition, outcomeOf(fate)]);
      const done =
        epoch !== undefined &&
        (await followChange(session, epoch, call.signal, args.timeout ?? waitMsMax, args.json ?? false));
      if (args.json) return printJson({ dryRun: args.dryRun ?? false, done, partitions: fates, files });
      if (args.dryRun)
        return print(`${formatCount(fates.length, "partition")} cannot do without ${name}. Nothing has changed.`);
      await print(
        `Abandoned ${name}, and with it ${formatCount(fates.length, "partition")}.`,
        ...files.map((file) => `What was left of them is also in ${file}.`),
        ...(done ? [] : ['Other partitions have yet to leave it; "dpaxos member list" shows what they wait for.']),
      );
    });
  } finally {
    backup?.close();
  }
}

interface Job {
  args: AbandonArguments;
  target: AbandonTarget;
  name: string;
  session: Session;
  call: Required<CallOptions>;
  backup: BackupReader | undefined;
}

interface Report {
  fates: RecoveryOutcome[];
  files: string[];
  epoch?: number;
}

async function preview({ target, session, call: { timeoutMs, signal }, backup }: Job): Promise<Report> {
  const [{ declareLost, recoveryOutcomeOf, indexBackup }, { findLostPartitions }] = await Promise.all([
    import("../../../admin/abandon.js"),
    import("../../../admin/lost-partitions.js"),
  ]);
  const loss = await session
    .perform(declareLost(session.connection, target, true, timeoutMs), signal)
    .catch(needsDirectory);
  const saved = indexBackup(backup, loss.cluster);
  const fates: RecoveryOutcome[] = [];
  await session.perform(
    findLostPartitions(
      session.connection,
      loss,
      true,
      (casualty) => void fates.push(recoveryOutcomeOf(casualty, saved)),
    ),
    signal,
  );
  return { fates, files: [] };
}

/** A salvage is `pending` until all of it is back in the cluster, and a later run takes such a one up first. */
async function abandon({ args, target, name, session, call: { timeoutMs, signal }, backup }: Job): Promise<Report> {
  const [
    { declareLost, indexBackup, recreateLostPartitions, saveLostPartitions },
    { openBackupFile, writeBackupFile },
    { readClusterInfo },
  ] = await Promise.all([
    import("../../../admin/abandon.js"),
    import("../../../admin/backup-file.js"),
    import("../../../admin/cluster-info.js"),
  ]);
  const { connection } = session;
  const report: Report = { fates: [], files: [] };
  const stem = join(args.salvage, `salvage-${connection.clusterName}-${name.replace(/[^\w-]/g, "-").slice(0, 100)}`);
  const pending = `${stem}.pending`;
  const { id } = await session.perform(readClusterInfo(connection, timeoutMs), signal).catch(needsDirectory);
  const saved = indexBackup(backup, id);
  const takeUp = async (): Promise<void> => {
    const file = openBackupFile(pending);
    try {
      if (file.reader.head.cluster !== id)
        throw new InvalidArgumentError(`${pending} is from another cluster; move it away`);
      await session.perform(
        recreateLostPartitions(connection, file.reader, timeoutMs, (fate) => report.fates.push(fate)),
        signal,
      );
    } finally {
      file.close();
    }
    const kept = `${stem}-${file.reader.head.createdAtMs}.backup`;
    if (file.reader.totals.keys === 0) rmSync(pending);
    else renameSync(pending, kept);
    if (file.reader.totals.keys > 0) report.files.push(kept);
  };
  if (!existsSync(args.salvage))
    throw new InvalidArgumentError(`there is no directory ${args.salvage}; name one with --salvage`);
  const resumes = existsSync(pending);
  if (resumes) await takeUp();
  const loss = await session
    .perform(declareLost(connection, target, false, timeoutMs), signal)
    .catch((error: unknown) => {
      // The nodes may be off the roster by now, which leaves nothing to do.
      if (resumes && error instanceof InvalidArgumentError) return undefined;
      throw error;
    });
  if (!loss) return { ...report, epoch: 0 };
  const head = { id: randomToken(systemRandom, 16), cluster: loss.cluster, createdAtMs: Date.now(), prefix: "" };
  await session.perform(
    writeBackupFile(pending, head, (writer) => saveLostPartitions(connection, loss, saved, writer)),
    signal,
  );
  await takeUp();
  return { ...report, epoch: loss.roster.epoch };
}
