/** The pass over a file that finds its bad records. A dry run ends with it, and an import of a file begins with it. */
import { InvalidArgumentError } from "../../../base/errors.js";
import { formatCount, normalizeCase, quote } from "../../../base/text.js";
import { printNotice } from "../../output/print.js";
import type { ProgressLine } from "../../output/progress-line.js";
import type { ImportSource } from "./import-source.js";

const problemsShownMax = 20;
/** More than a cluster can have, so one of these is refused. */
const zonesMax = 1000;

export interface CheckedFile {
  records: number;
  /** Each zone that the file names, with the first line that does. */
  zones: Map<string, number>;
}

/** Throws if a record is bad. Without `json` it also lists the first few. */
export async function checkRecords(source: ImportSource, progress: ProgressLine, json = false): Promise<CheckedFile> {
  const checked: CheckedFile = { records: 0, zones: new Map() };
  const problems: string[] = [];
  let badCount = 0;
  for await (const batch of source.read()) {
    for (const parsed of batch) {
      if ("problem" in parsed) {
        if (badCount++ < problemsShownMax) problems.push(source.describe(parsed.line, parsed.problem));
        continue;
      }
      const { zone } = parsed.record;
      checked.records++;
      if (zone !== undefined && !checked.zones.has(zone) && checked.zones.size < zonesMax)
        checked.zones.set(zone, parsed.line);
    }
    progress.update(`Checked ${formatCount(checked.records, "record")}`, { checked: checked.records });
  }
  progress.clear();
  const [first] = problems;
  if (first === undefined) return checked;
  if (badCount === 1) throw new InvalidArgumentError(first);
  if (json) throw new InvalidArgumentError(`${first} (the first of ${badCount} bad records)`);
  for (const problem of problems) printNotice(problem);
  throw new InvalidArgumentError(`${source.label} has ${badCount} bad records; nothing was written`);
}

/** The cluster's zone for one that the file names on that line. Throws if there is none. */
export function zoneFor(
  source: ImportSource,
  [given, line]: [string, number],
  zones: string[],
  map: ReadonlyMap<string, string> | undefined,
): string {
  const zone = normalizeCase(map?.get(given) ?? given, zones);
  if (zones.includes(zone)) return zone;
  const remedy = `the zones are ${zones.join(", ")}, and --map ${given}=ZONE puts one in its place`;
  throw new InvalidArgumentError(source.describe(line, `there is no zone ${quote(zone)}; ${remedy}`));
}
