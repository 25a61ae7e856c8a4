/** What `dpaxos backup` does. It is loaded only when that command runs. */
import { chainAfter } from "../../../admin/backup-chain.js";
import { openBackupFile, openTemporaryFile, writeBackupFile } from "../../../admin/backup-file.js";
import type { BackupTotals } from "../../../admin/backup-format.js";
import type { BackupCounts } from "../../../admin/backup-pass.js";
import type { BackupReader } from "../../../admin/backup-reader.js";
import { BackupStream } from "../../../admin/backup-stream.js";
import { BackupWriter } from "../../../admin/backup-writer.js";
import { backUp, type BackupOptions } from "../../../admin/backup.js";
import { readClusterInfo, type ClusterInfo } from "../../../directory/cluster-info.js";
import { fromByteString, type ByteString } from "../../../base/byte-string.js";
import { randomToken } from "../../../base/environment.js";
import { InvalidArgumentError, partitionLabel } from "../../../base/errors.js";
import { systemRandom } from "../../../base/system.js";
import type { Task } from "../../../base/task.js";
import { formatBytes, formatCount, quote } from "../../../base/text.js";
import { clusterVersionOf } from "../../../model/cluster-version.js";
import { checkName } from "../../../sdk/arguments.js";
import { defaultTimeoutMs, withSession } from "../../connection/connect.js";
import type { ConnectionArguments } from "../../input/options.js";
import { reportNegativeResult } from "../../output/exit.js";
import { print, printNotice, write } from "../../output/print.js";
import { NameList, writeJsonWithLists } from "./name-list.js";

interface BackupArguments extends ConnectionArguments {
  file: string;
  prefix: string | undefined;
  since: string | undefined;
  skipUnavailable: boolean | undefined;
}

type Result = BackupTotals & BackupCounts & { bytes: number };

export async function runBackup(args: BackupArguments): Promise<void> {
  if (args.file === "") throw new InvalidArgumentError("name a file, or - for standard output");
  if (args.since === "") throw new InvalidArgumentError("--since is empty; name an earlier backup, or leave it out");
  const earlier = args.since === undefined ? undefined : openBackupFile(args.since, "outline");
  let stream: BackupStream | undefined;
  try {
    const prefix = prefixOf(args, earlier?.reader);
    stream = await BackupStream.open(args.file, args.timeout ?? defaultTimeoutMs);
    let missing = new NameList();
    const skip = (name: ByteString, cause: string): void => {
      missing.add(fromByteString(name));
      if (!args.json) printNotice(`Left out ${partitionLabel(fromByteString(name))}: ${cause}`);
    };
    const restart = (cause: string): void => {
      missing = new NameList();
      if (!args.json) printNotice(`Starting again, as ${cause}.`);
    };
    const lagging = new Set<string>();
    const reportLagging = (zone: string): void => {
      if (!args.json && !lagging.has(zone))
        printNotice(`The directory of zone ${quote(zone)} is read from its mirror, which may lack the newest names.`);
      lagging.add(zone);
    };
    const unreachedZones: string[] = [];
    const reportUnreached = (zone: string): void => {
      unreachedZones.push(zone);
      if (!args.json)
        printNotice(
          `Zone ${quote(zone)} does not answer. If it has begun to generate names meanwhile, the backup lacks them.`,
        );
    };
    const lenient = args.skipUnavailable && { skip, reportLagging };
    const result = await save(args, prefix, stream, { earlier: earlier?.reader, restart, reportUnreached, ...lenient });
    await printResult(
      args,
      { ...result, ...(unreachedZones.length > 0 && { unreachedZones }) },
      missing,
      [...lagging],
      stream,
    );
  } finally {
    stream?.close();
    earlier?.close();
  }
}

/** An incremental backup covers the same names as the one that it follows. */
function prefixOf({ prefix: given }: BackupArguments, earlier: BackupReader | undefined): ByteString {
  const prefix = given ? checkName(given) : "";
  if (!earlier) return prefix;
  const { label, format, head } = earlier;
  if (format === 1) {
    throw new InvalidArgumentError(
      `${label} has backup format 1, which no incremental backup can follow; take a new full backup once "dpaxos ` +
        'upgrade status" shows version 2',
    );
  }
  if (given === undefined || prefix === head.prefix) return head.prefix;
  const scope = head.prefix === "" ? "all partitions" : `the prefix ${quote(fromByteString(head.prefix))}`;
  throw new InvalidArgumentError(`${label} covers ${scope}, and so must the backups after it; leave --prefix out`);
}

function checkCluster({ id }: ClusterInfo, earlier: BackupReader | undefined): void {
  if (earlier && earlier.head.cluster !== id)
    throw new InvalidArgumentError(`${earlier.label} is a backup of another cluster; take a full backup of this one`);
}

async function save(
  args: BackupArguments,
  prefix: ByteString,
  stream: BackupStream | undefined,
  options: BackupOptions,
): Promise<Result> {
  const { earlier } = options;
  const scratch = stream && openTemporaryFile();
  const result = { partitions: 0, keys: 0, bytes: 0, unchanged: 0, deleted: 0, missing: 0 };
  try {
    await withSession(args, async (session, { timeoutMs, signal }) => {
      const { connection } = session;
      const cluster = await session.perform(readClusterInfo(connection, timeoutMs), signal);
      checkCluster(cluster, earlier);
      // A cluster at version 1 can still go back to the first release, which must then be able to restore the file.
      const format = clusterVersionOf(cluster.membership) < 2 ? 1 : 2;
      const chain = earlier && chainAfter(earlier.head);
      const head = { id: randomToken(systemRandom, 16), cluster: cluster.id, createdAtMs: Date.now(), prefix, chain };
      function* fill(writer: BackupWriter): Task<void> {
        Object.assign(result, yield* backUp(connection, writer, prefix, timeoutMs, { ...options, cluster }));
      }
      const writer = scratch && new BackupWriter(scratch.medium, head, format);
      const totals = await (writer
        ? session.perform(fill(writer), signal).then(() => writer.end())
        : session.perform(writeBackupFile(args.file, head, fill, format), signal));
      Object.assign(result, totals);
    });
    if (scratch) await stream.send(scratch.medium, result.bytes);
    return result;
  } finally {
    scratch?.close();
  }
}

async function printResult(
  { file, since, json }: BackupArguments,
  result: Result & { unreachedZones?: string[] },
  missing: NameList,
  laggingZones: string[],
  stream: BackupStream | undefined,
): Promise<void> {
  const toStandardError = stream?.isStandardOutput === true;
  const { partitions, keys, bytes, unchanged, deleted } = result;
  const contents = `${formatCount(partitions, "partition")} with ${formatCount(keys, "key")}`;
  const others = since === undefined ? "" : ` Unchanged: ${unchanged}. Deleted: ${deleted}.`;
  const summary = `Saved ${contents} ${stream ? `to ${stream.name}` : `in ${file}`} (${formatBytes(bytes)}).${others}`;
  if (json) {
    const output = toStandardError
      ? (text: string | Uint8Array) => Promise.resolve(void process.stderr.write(text))
      : write;
    await writeJsonWithLists({ file, ...result, ...(laggingZones.length > 0 && { laggingZones }), missing }, output);
  } else if (toStandardError) printNotice(summary);
  else await print(summary);
  const lacks = [
    ...(missing.length > 0 ? [`lacks ${formatCount(missing.length, "partition")}`] : []),
    ...(laggingZones.length > 0 ? [`may lack names that were generated in ${laggingZones.join(", ")}`] : []),
  ];
  if (lacks.length > 0) reportNegativeResult(json ? undefined : `the backup ${lacks.join(", and ")}`);
}
