/**
 * What `member abandon` and `zone abandon` share: they declare nodes lost, and recover the partitions that needed them.
 */
import { existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Options } from "yargs";
import type { AbandonTarget, RecoveryOutcome } from "../../../admin/abandon.js";
import type { Backup } from "../../../admin/backup-chain.js";
import type { TransactionOutcome } from "../../../admin/lost-transactions.js";
import type { Session } from "../../../sdk/session.js";
import type { CallOptions } from "../../../sdk/types.js";
import { InvalidArgumentError, UnavailableError } from "../../../base/errors.js";
import { randomToken } from "../../../base/environment.js";
import { systemRandom } from "../../../base/system.js";
import { formatCount, quote } from "../../../base/text.js";
import { withSession } from "../../connection/connect.js";
import { textOption, type ConnectionArguments } from "../../input/options.js";
import { printNotice, print, printJson } from "../../output/print.js";
import { printTable } from "../../output/table.js";
import { waitForChange } from "./change.js";

/** How long the command waits by default for the other partitions, which move off the lost nodes by themselves. */
const waitMsMax = 30_000;

export const abandonOptions = {
  confirm: textOption("The same name again, to confirm that it is lost for good"),
  backup: {
    ...textOption("A backup, used for a partition if it is newer than every surviving copy; repeat it for a chain"),
    coerce: (given: string | string[]) => [given].flat(),
  },
  salvage: { ...textOption("The directory in which to save the recovered data"), default: "." },
  "dry-run": { type: "boolean", describe: "List what would be lost, and change nothing" },
} as const satisfies Record<string, Options>;

interface AbandonArguments extends ConnectionArguments {
  confirm: string | undefined;
  backup: string[] | undefined;
  salvage: string;
  dryRun: boolean | undefined;
}

function warningOf(name: string): string {
  return (
    `If ${name} is only cut off, it goes on serving its own clients, and all that they write there is lost. ` +
    "Once it is back in touch, it serves them no more."
  );
}

function explainDirectoryOutage(error: unknown): never {
  throw error instanceof UnavailableError
    ? new UnavailableError(`the directory must serve for this, and ${error.message}`)
    : error;
}

function describeOutcome({ source, revision, problem }: RecoveryOutcome): string {
  if (source === null) return "given up; all of it is lost";
  if (problem !== undefined) return `saved at revision ${revision}, and not brought back: ${problem}`;
  return `goes on from ${source}; writes after revision ${revision} are lost`;
}

function describeTorn({ transaction, outcome, partitions }: TransactionOutcome): string {
  const doubt =
    outcome === "committed" ? "a lost partition may lack its part" : "it may have committed in a lost partition";
  return `Transaction ${transaction} on ${partitions.map(quote).join(", ")} is ${outcome}, but ${doubt}.`;
}

export async function runAbandon(args: AbandonArguments, target: AbandonTarget): Promise<void> {
  const name = "zone" in target ? target.zone : target.nodes.join(",");
  if (!args.dryRun && args.confirm !== name) {
    throw new InvalidArgumentError(
      `this cannot be undone. ${warningOf(name)} See what would be lost with --dry-run, then add --confirm ${name}`,
    );
  }
  const { openBackupChain } = await import("../../../admin/backup-file.js");
  const backup = args.backup && openBackupChain(args.backup);
  try {
    await withSession(args, async (session, call) => {
      printNotice(warningOf(name));
      const context = { args, target, name, session, call, backup: backup?.chain };
      const { outcomes, transactions, files, epoch } = args.dryRun
        ? await dryRunAbandon(context)
        : await abandon(context);
      outcomes.sort((a, b) => (a.partition < b.partition ? -1 : 1));
      if (!args.json)
        await printTable(["PARTITION", "FATE"], outcomes, (outcome) => [outcome.partition, describeOutcome(outcome)]);
      const done =
        epoch !== undefined &&
        (await waitForChange(session, epoch, call.signal, args.timeout ?? waitMsMax, args.json ?? false));
      if (args.json)
        return printJson({ dryRun: args.dryRun ?? false, done, partitions: outcomes, transactions, files });
      if (args.dryRun)
        return print(`${formatCount(outcomes.length, "partition")} cannot do without ${name}. Nothing has changed.`);
      await print(
        `Abandoned ${name}, and with it ${formatCount(outcomes.length, "partition")}.`,
        ...files.map((file) => `What was left of them is also in ${file}.`),
        ...(done ? [] : ['Other partitions have yet to leave it; "dpaxos member list" shows what they wait for.']),
      );
    });
  } finally {
    backup?.close();
  }
}

interface AbandonContext {
  args: AbandonArguments;
  target: AbandonTarget;
  name: string;
  session: Session;
  call: Required<CallOptions>;
  backup: Backup | undefined;
}

interface Report {
  outcomes: RecoveryOutcome[];
  transactions: TransactionOutcome[];
  files: string[];
  epoch?: number;
}

async function dryRunAbandon({
  target,
  session,
  call: { timeoutMs, signal },
  backup,
}: AbandonContext): Promise<Report> {
  const [{ declareLost, recoveryOutcomeOf, indexBackup }, { findLostPartitions }] = await Promise.all([
    import("../../../admin/abandon.js"),
    import("../../../admin/lost-partitions.js"),
  ]);
  const loss = await session
    .perform(declareLost(session.connection, target, true, timeoutMs), signal)
    .catch(explainDirectoryOutage);
  const saved = indexBackup(backup, loss.cluster);
  const outcomes: RecoveryOutcome[] = [];
  await session.perform(
    findLostPartitions(session.connection, loss, true, (lost) => void outcomes.push(recoveryOutcomeOf(lost, saved))),
    signal,
  );
  return { outcomes, transactions: [], files: [] };
}

/**
 * Declares the loss, saves the recovered data in a file, and restores that file into the cluster. The file's name ends
 * in `.pending` until all of it is restored, and a later run finishes such a file first.
 */
async function abandon({
  args,
  target,
  name,
  session,
  call: { timeoutMs, signal },
  backup,
}: AbandonContext): Promise<Report> {
  const [
    { declareLost, indexBackup, recreateLostPartitions, saveLostPartitions },
    { openBackupFile, writeBackupFile },
    { readClusterInfo },
  ] = await Promise.all([
    import("../../../admin/abandon.js"),
    import("../../../admin/backup-file.js"),
    import("../../../directory/cluster-info.js"),
  ]);
  const { connection } = session;
  const report: Report = { outcomes: [], transactions: [], files: [] };
  const pathPrefix = join(
    args.salvage,
    `salvage-${connection.clusterName}-${name.replace(/[^\w-]/g, "-").slice(0, 100)}`,
  );
  const pendingPath = `${pathPrefix}.pending`;
  const { id } = await session.perform(readClusterInfo(connection, timeoutMs), signal).catch(explainDirectoryOutage);
  const saved = indexBackup(backup, id);
  const restorePending = async (): Promise<void> => {
    const file = openBackupFile(pendingPath);
    try {
      if (file.reader.head.cluster !== id)
        throw new InvalidArgumentError(`${pendingPath} is from another cluster; move it away`);
      await session.perform(
        recreateLostPartitions(connection, file.reader, timeoutMs, (outcome) => report.outcomes.push(outcome)),
        signal,
      );
    } finally {
      file.close();
    }
    const keptPath = `${pathPrefix}-${file.reader.head.createdAtMs}.backup`;
    if (file.reader.totals.keys === 0) rmSync(pendingPath);
    else renameSync(pendingPath, keptPath);
    if (file.reader.totals.keys > 0) report.files.push(keptPath);
  };
  if (!existsSync(args.salvage))
    throw new InvalidArgumentError(`there is no directory ${args.salvage}; name one with --salvage`);
  const isResuming = existsSync(pendingPath);
  if (isResuming) await restorePending();
  const loss = await session
    .perform(declareLost(connection, target, false, timeoutMs), signal)
    .catch((error: unknown) => {
      // The earlier run may have removed the nodes from the membership already, which leaves nothing to do.
      if (isResuming && error instanceof InvalidArgumentError) return undefined;
      throw error;
    });
  if (!loss) return { ...report, epoch: 0 };
  const head = { id: randomToken(systemRandom, 16), cluster: loss.cluster, createdAtMs: Date.now(), prefix: "" };
  await session.perform(
    writeBackupFile(pendingPath, head, function* (writer) {
      report.transactions = yield* saveLostPartitions(connection, loss, saved, writer);
    }),
    signal,
  );
  // These are printed now, since a run that resumes this one no longer knows them.
  for (const each of report.transactions) if (each.mayBeTorn) printNotice(describeTorn(each));
  await restorePending();
  return { ...report, epoch: loss.membership.epoch };
}
