/**
 * Decides at a start whether the two journal files and the database belong together, and what is left to merge. A node
 * that started without a commit that it had synced would have forgotten promises, so any sign of that is an error.
 */
import { DamageError } from "../../base/encoding.js";
import { growthBytes } from "./file.js";
import type { Mark } from "./position.js";
import { blockBytes, readExtents, readRecords, type Commit, type Extent, type Recovered } from "./record.js";

/** Each start skips at least this many numbers, far more than a process can have spent on commits that left no header. */
export const numbersPerStart = 2 ** 24;

export interface Found {
  mark: Mark | undefined;
  /** Whether the database holds more than its mark. */
  hasRows: boolean;
  /** What the file FORMAT says. */
  format: number;
  contents: readonly [Buffer, Buffer];
}

/** One journal file. `commits` are those above the mark, and `extents` all the records that follow its start. */
interface Run extends Recovered {
  name: string;
  length: number;
  extents: Extent[];
}

/** The commits above the mark, in their order. Throws `DamageError` if any are missing. */
export function recover({ mark, hasRows, format, contents }: Found): Recovered {
  const merged = mark?.merged ?? 0;
  const runs = [readRun("journal-0", contents[0], merged), readRun("journal-1", contents[1], merged)] as const;
  const unmerged = runs.filter(({ commits }) => commits.length > 0).sort((a, b) => firstOf(a) - firstOf(b));
  const commits = unmerged.flatMap((run) => run.commits);
  if (!mark) {
    if (hasRows || runs.some(({ numberMax }) => numberMax > 0))
      throw new DamageError("data.mdb does not say how much of the journal it has, so it was emptied or replaced");
  } else if (mark.chain) {
    checkLengths(runs, merged, mark.chain.reaches);
    checkChain(unmerged, merged);
    const last = commits.at(-1)?.number ?? merged;
    if (last < mark.chain.reaches) {
      throw new DamageError(
        `the journal ends at commit ${last}, and data.mdb knows of commit ${mark.chain.reaches}, so a journal file is older than data.mdb or was overwritten`,
      );
    }
  } else {
    if (hasRows || runs.some(({ length }) => length > 0)) checkUnchainedLengths(runs, merged);
    if (!mayFollowFailures(runs, unmerged, merged)) checkChain(unmerged, merged);
  }
  if (format < (commits.some(({ previous }) => previous !== undefined) ? 2 : (mark?.chain?.format ?? 1)))
    throw new DamageError(`FORMAT says ${format}, and is older than the other files`);
  return { commits, numberMax: Math.max(...runs.map(({ numberMax }) => numberMax)) };
}

function readRun(name: string, content: Buffer, after: number): Run {
  try {
    return { name, length: content.length, extents: readExtents(content), ...readRecords(content, after) };
  } catch (error) {
    throw error instanceof DamageError ? new DamageError(`${name}: ${error.message}`) : error;
  }
}

function firstOf({ commits }: Run): number {
  return commits[0]?.number ?? 0;
}

function truncated({ name, length }: Run): DamageError {
  return new DamageError(`${name} has been cut short, to ${length} bytes`);
}

/** A record is written only where the file is known to go on for a block beyond it. */
function checkLengths(runs: readonly Run[], merged: number, reaches: number): void {
  for (const run of runs) {
    const last = run.extents.at(-1);
    const end = last && last.number > merged ? last.end : 0;
    // Until a start has written its first commit, the files may be as an earlier release left them.
    if (end + blockBytes > run.length && (end > 0 || reaches > merged)) throw truncated(run);
  }
}

/** At format 1 a record names no commit. The first of a file follows the number before its own. */
function checkChain(unmerged: readonly Run[], merged: number): void {
  let last = merged;
  const follows = ({ number, previous }: Commit, isFirst: boolean): number => previous ?? (isFirst ? number - 1 : last);
  for (const { name, commits } of unmerged) {
    for (const commit of commits) {
      const previous = follows(commit, commit === commits[0]);
      if (previous !== last) {
        const cause = "data.mdb is older than the journal, or a journal file is damaged or was replaced";
        throw new DamageError(
          `${name} goes on after commit ${previous}, and the other files end at ${last}, so ${cause}`,
        );
      }
      last = commit.number;
    }
  }
}

/**
 * The first release leaves a gap after the mark if the first writes to a file fail, as on a full disk. That is told from
 * lost commits by the other file, which must then end where the mark is, or before the start that wrote the mark.
 */
function mayFollowFailures([zero, one]: readonly [Run, Run], unmerged: readonly Run[], merged: number): boolean {
  const [only] = unmerged;
  if (!only || unmerged.length > 1 || firstOf(only) - merged > numbersPerStart / 2) return false;
  const otherEnd = (only === one ? zero : one).extents.at(-1)?.number ?? 0;
  // After a start, commits go to journal-1.
  return otherEnd === merged || (only === one && otherEnd <= merged - numbersPerStart);
}

/**
 * The first release wrote its first commit to journal-1, and added `growthBytes` after each record that passed the end
 * of a file. A crash or a full disk could leave the last record at that end, so not every truncation shows.
 */
function checkUnchainedLengths([zero, one]: readonly [Run, Run], merged: number): void {
  const start = one.extents[0]?.number;
  if (start === undefined) throw new DamageError("journal-1 holds no commit, so it was emptied or replaced");
  const isFirstUse = start === numbersPerStart + 1;
  if (zero.length === 0 && !isFirstUse && start < 2 * numbersPerStart) throw truncated(zero);
  for (const run of [zero, one]) {
    if (run.length > 0 && run.length < blockBytes + growthBytes) throw truncated(run);
    const last = run.extents.at(-1);
    if (!last || last.number <= merged) continue;
    let grownTo = 0;
    for (const { end } of run.extents.slice(0, -1)) if (end > grownTo) grownTo = end + growthBytes;
    const endsInRecord = last.end !== run.length && last.end + blockBytes > run.length;
    if (run.length < grownTo && (endsInRecord || (run === one && isFirstUse))) throw truncated(run);
  }
}
