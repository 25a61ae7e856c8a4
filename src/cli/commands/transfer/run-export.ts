/** What `dpaxos export` does. It is loaded only when that command runs. */
import { openTemporaryFile } from "../../../admin/backup-file.js";
import { readClusterInfo } from "../../../directory/cluster-info.js";
import { Exporter, type ExportedPartition } from "../../../admin/transfer/export-records.js";
import type { FileFormat } from "../../../admin/transfer/record.js";
import { formatRecords, headerOf } from "../../../admin/transfer/write-records.js";
import { fromByteString } from "../../../base/byte-string.js";
import { InvalidArgumentError } from "../../../base/errors.js";
import { formatBytes, formatCount } from "../../../base/text.js";
import { clusterVersionOf } from "../../../model/cluster-version.js";
import { checkName } from "../../../sdk/arguments.js";
import { withSession } from "../../connection/connect.js";
import type { ConnectionArguments } from "../../input/options.js";
import { OutputClosed, print, printJson, printNotice, write } from "../../output/print.js";
import { ProgressLine } from "../../output/progress-line.js";
import { ExportFile, type ExportPosition } from "./export-file.js";

interface ExportArguments extends ConnectionArguments {
  file: string;
  format: FileFormat | undefined;
  prefix: string | undefined;
  after: string | undefined;
  resume: boolean | undefined;
}

/** Writes the records to a file, or else to standard output, and counts them. */
class ExportOutput {
  /** It moves only past whole partitions. */
  position: ExportPosition;
  readonly #format: FileFormat;
  readonly #file: ExportFile | undefined;

  constructor(format: FileFormat, file: ExportFile | undefined, after: string | undefined) {
    this.#format = format;
    this.#file = file;
    this.position = file?.resumed ?? {
      after,
      partitions: 0,
      records: 0,
      bytes: 0,
      skippedRedisKeys: 0,
      skippedMessages: 0,
    };
  }

  async begin(): Promise<void> {
    if (!this.#file?.resumed) this.position.bytes = await this.#write(headerOf(this.#format));
  }

  async add(partition: ExportedPartition): Promise<void> {
    let { records, bytes, skippedRedisKeys, skippedMessages } = this.position;
    for (const piece of partition.pieces()) {
      bytes += await this.#write(formatRecords(this.#format, piece.records));
      records += piece.records.length;
      skippedRedisKeys += piece.skippedRedisKeys;
      skippedMessages += piece.skippedMessages;
    }
    const partitions = this.position.partitions + (records > this.position.records ? 1 : 0);
    this.position = { after: partition.name, partitions, records, bytes, skippedRedisKeys, skippedMessages };
    this.#file?.checkpoint(this.position);
  }

  async #write(text: string): Promise<number> {
    const bytes = Buffer.from(text);
    if (this.#file) this.#file.write(bytes);
    else await write(bytes);
    return bytes.length;
  }
}

export async function runExport(args: ExportArguments): Promise<void> {
  const { file: path, json } = args;
  if (path === "") throw new InvalidArgumentError("name a file, or - for standard output");
  if (path === "-" && args.resume)
    throw new InvalidArgumentError("--resume needs a file; go on with standard output by giving --after");
  const format = args.format ?? (/\.csv$/i.test(path) ? "csv" : "jsonl");
  const prefix = args.prefix ? checkName(args.prefix) : "";
  const after = args.after === undefined ? undefined : checkName(args.after);
  const progress = new ProgressLine(json);
  const [batches, snapshots] = [openTemporaryFile(), openTemporaryFile()];
  await withSession(args, async (session, { timeoutMs, signal }) => {
    const { connection } = session;
    const { id: cluster, membership } = await session.perform(readClusterInfo(connection, timeoutMs), signal);
    const run = { cluster, format, prefix, after };
    const file = path === "-" ? undefined : new ExportFile(path, run, args.resume ?? false);
    const output = new ExportOutput(format, file, after);
    const exporter = new Exporter(connection.rpc, {
      prefix,
      after: output.position.after,
      isBatched: clusterVersionOf(membership) >= 2,
      timeoutMs,
      scratch: { batches: batches.medium, snapshots: snapshots.medium },
    });
    try {
      await output.begin();
      for (let some; (some = await session.perform(exporter.next(), signal));) {
        for (const partition of some) await output.add(partition);
        const { partitions, records } = output.position;
        progress.update(`Exported ${contentsOf(output.position)}`, { partitions, records });
      }
    } catch (error) {
      progress.clear();
      file?.abandon(output.position);
      if (!(error instanceof OutputClosed)) printWayOn(args, output.position);
      throw error;
    }
    progress.clear();
    file?.finish();
    await printResult(args, output.position);
  }).finally(() => [batches, snapshots].forEach((each) => each.close()));
}

function contentsOf({ partitions, records }: ExportPosition): string {
  return `${formatCount(records, "record")} of ${formatCount(partitions, "partition")}`;
}

function printWayOn({ file, json }: ExportArguments, { after = "", partitions, records }: ExportPosition): void {
  if (partitions === 0) return;
  const name = fromByteString(after);
  const flag = file === "-" ? `--after ${JSON.stringify(name)}` : "--resume";
  printNotice(
    json
      ? JSON.stringify({ progress: { partitions, records, after: name } })
      : `Exported ${formatCount(partitions, "partition")} so far. To go on, run it again with ${flag}.`,
  );
}

async function printResult({ file, json }: ExportArguments, position: ExportPosition): Promise<void> {
  const { partitions, records, bytes, skippedRedisKeys, skippedMessages } = position;
  const summary = `Exported ${contentsOf(position)} to ${file === "-" ? "standard output" : file} (${formatBytes(bytes)}).`;
  const fields = { file, partitions, records, bytes, skippedRedisKeys, skippedMessages };
  if (file === "-") printNotice(json ? JSON.stringify(fields) : summary);
  else await (json ? printJson(fields) : print(summary));
  if (json || skippedRedisKeys + skippedMessages === 0) return;
  const skipped = `${formatCount(skippedRedisKeys, "Redis key")} and ${formatCount(skippedMessages, "queued message")}`;
  printNotice(`Left out ${skipped}. An export holds only strings with UTF-8 keys; "dpaxos backup" saves everything.`);
}
