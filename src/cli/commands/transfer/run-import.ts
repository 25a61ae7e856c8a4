/** What `dpaxos import` does. It is loaded only when that command runs. */
import { z } from "zod";
import { ImportWindow } from "../../../admin/transfer/import-records.js";
import type { FileFormat } from "../../../admin/transfer/record.js";
import { InvalidArgumentError, UnavailableError } from "../../../base/errors.js";
import { formatCount, quote } from "../../../base/text.js";
import type { Session } from "../../../sdk/session.js";
import type { CallOptions } from "../../../sdk/types.js";
import { withSession } from "../../connection/connect.js";
import { ZoneSessions } from "../../connection/zone-sessions.js";
import type { ConnectionArguments } from "../../input/options.js";
import { print, printJson, printNotice } from "../../output/print.js";
import { ProgressLine } from "../../output/progress-line.js";
import { checkRecords, zoneFor, type CheckedFile } from "./check-import.js";
import { ImportSource } from "./import-source.js";
import { ResumeFile } from "./resume-file.js";

interface ImportArguments extends ConnectionArguments {
  file: string;
  format: FileFormat | undefined;
  map: Map<string, string> | undefined;
  resume: boolean | undefined;
  fromLine: number | undefined;
  dryRun: boolean | undefined;
}

/** How far an import is. Every record that begins above `nextLine` is written, or was to be skipped. */
interface Position {
  imported: number;
  skipped: number;
  nextLine: number;
}

export async function runImport(args: ImportArguments): Promise<void> {
  const source = new ImportSource(args.file, args.format);
  if (args.resume && args.fromLine !== undefined)
    throw new InvalidArgumentError("--resume and --from-line contradict each other; keep one");
  if (args.resume && !source.file)
    throw new InvalidArgumentError(`--resume needs a file; go on with ${source.label} by giving --from-line`);
  const progress = new ProgressLine(args.json);
  const checked = args.dryRun || source.file ? await checkRecords(source, progress, args.json) : undefined;
  if (checked && args.dryRun) return finishDryRun(args, source, checked);

  const position = { imported: 0, skipped: 0, nextLine: args.fromLine ?? 1 };
  await withSession(args, (session, call) => {
    for (const named of checked?.zones ?? []) zoneFor(source, named, session.zones, args.map);
    return importAll(args, source, session, call, position, progress);
  });
  const { imported, skipped } = position;
  const ignored = reportIgnored(source, args);
  const earlier = skipped > 0 ? `, after skipping ${skipped}` : "";
  await (args.json
    ? printJson({ imported, skipped, ignored })
    : print(`Imported ${formatCount(imported, "record")}${earlier}.`));
}

function reportIgnored({ ignored }: ImportSource, { json }: ImportArguments): string[] {
  if (ignored.size > 0 && !json) printNotice(`Ignored what is no field: ${[...ignored].map(quote).join(", ")}.`);
  return [...ignored];
}

/** A dry run needs the cluster only to check the zones, and does without if it cannot be reached. */
async function finishDryRun(
  args: ImportArguments,
  source: ImportSource,
  { records, zones }: CheckedFile,
): Promise<void> {
  const ignored = reportIgnored(source, args);
  let zonesChecked = true;
  const checkZones = (session: Session): Promise<void> => {
    for (const named of zones) zoneFor(source, named, session.zones, args.map);
    return Promise.resolve();
  };
  if (zones.size > 0) {
    await withSession(args, checkZones).catch((error: unknown) => {
      if (!(error instanceof UnavailableError)) throw error;
      zonesChecked = false;
      if (!args.json) printNotice(`The zones were not checked: ${error.message}`);
    });
  }
  await (args.json
    ? printJson({ records, zonesChecked, ignored })
    : print(`${source.label} can be imported: ${formatCount(records, "record")}. Nothing was written.`));
}

async function importAll(
  args: ImportArguments,
  source: ImportSource,
  session: Session,
  { timeoutMs, signal }: Required<CallOptions>,
  position: Position,
  progress: ProgressLine,
): Promise<void> {
  const { file } = source;
  const run = file && { cluster: session.connection.clusterName, bytes: file.size, changedAtMs: file.mtimeMs };
  const resumeFile = run && new ResumeFile(args.file, run, z.int().min(1));
  if (args.resume) position.nextLine = resumeFile?.read() ?? 1;
  const [firstLine, zones, sessions] = [position.nextLine, session.zones, new ZoneSessions(args, session)];
  let isSaved = resumeFile?.save(firstLine);
  const write = async (window: ImportWindow): Promise<void> => {
    await session.perform(window.write(sessions.clientIn, timeoutMs), signal);
    position.imported += window.records;
    position.nextLine = Math.max(position.nextLine, window.lastLine + 1);
    isSaved &&= resumeFile?.save(position.nextLine);
    const share = file ? ` (${Math.floor((100 * source.bytesRead) / Math.max(1, file.size))}%)` : "";
    progress.update(`Imported ${formatCount(position.imported, "record")}${share}`, position);
  };
  try {
    let window = new ImportWindow();
    for await (const batch of source.read(signal)) {
      for (const parsed of batch) {
        const { line } = parsed;
        if ("problem" in parsed) throw new InvalidArgumentError(source.describe(line, parsed.problem));
        const { record } = parsed;
        if (line < firstLine) position.skipped++;
        else
          window.add(line, { ...record, zone: record.zone && zoneFor(source, [record.zone, line], zones, args.map) });
        if (!window.isFull) continue;
        await write(window);
        window = new ImportWindow();
      }
    }
    await write(window);
    if (isSaved) resumeFile?.remove();
  } catch (error) {
    progress.clear();
    const flag = isSaved ? "--resume" : `--from-line ${position.nextLine}`;
    if (args.json) await printJson(position).catch(() => undefined);
    else if (position.nextLine > 1)
      printNotice(`The records above line ${position.nextLine} are imported. To go on, run it again with ${flag}.`);
    throw error;
  } finally {
    progress.clear();
    await sessions.close();
  }
}
