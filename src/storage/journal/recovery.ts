/**
 * Checks, when a node starts, that the two journal files and the database belong together, and finds the commits that
 * are still to be merged. A node that started without a commit that it had synced would have forgotten Paxos promises,
 * so any sign of a lost commit is an error.
 */
import { DamageError } from "../../base/encoding.js";
import { growthBytes } from "./file.js";
import type { JournalPosition } from "./position.js";
import {
  blockBytes,
  readExtents,
  readRecords,
  type Commit,
  type RecordExtent,
  type RecoveredCommits,
} from "./record.js";

/**
 * Each start skips at least this many commit numbers: far more than failed writes that left no header can have used.
 */
export const numbersPerStart = 2 ** 24;

export interface RecoveryInput {
  position: JournalPosition | undefined;
  /** Whether the database holds any row besides the journal's position. */
  hasRows: boolean;
  /** What the file FORMAT says. */
  format: number;
  contents: readonly [Buffer, Buffer];
}

/**
 * One journal file as it was read. `commits` are those not yet merged, and `extents` all the records from its start.
 */
interface ScannedFile extends RecoveredCommits {
  name: string;
  length: number;
  extents: RecordExtent[];
}

/** Returns the commits that are not yet merged, in order. Throws `DamageError` if any is missing. */
export function recover({ position, hasRows, format, contents }: RecoveryInput): RecoveredCommits {
  const merged = position?.merged ?? 0;
  const files = [scanFile("journal-0", contents[0], merged), scanFile("journal-1", contents[1], merged)] as const;
  const unmerged = files
    .filter(({ commits }) => commits.length > 0)
    .sort((a, b) => firstCommitOf(a) - firstCommitOf(b));
  const commits = unmerged.flatMap((file) => file.commits);
  if (!position) {
    if (hasRows || files.some(({ numberMax }) => numberMax > 0))
      throw new DamageError("data.mdb does not say how much of the journal it has, so it was emptied or replaced");
  } else if (position.chain) {
    checkLengths(files, merged, position.chain.lastSynced);
    checkChain(unmerged, merged);
    const last = commits.at(-1)?.number ?? merged;
    if (last < position.chain.lastSynced) {
      throw new DamageError(
        `the journal ends at commit ${last}, and data.mdb knows of commit ${position.chain.lastSynced}, so a journal file is older than data.mdb or was overwritten`,
      );
    }
  } else {
    if (hasRows || files.some(({ length }) => length > 0)) checkUnchainedLengths(files, merged);
    if (!mayBeGapFromFailedWrites(files, unmerged, merged)) checkChain(unmerged, merged);
  }
  if (format < (commits.some(({ previous }) => previous !== undefined) ? 2 : (position?.chain?.format ?? 1)))
    throw new DamageError(`FORMAT says ${format}, and is older than the other files`);
  return { commits, numberMax: Math.max(...files.map(({ numberMax }) => numberMax)) };
}

function scanFile(name: string, content: Buffer, after: number): ScannedFile {
  try {
    return { name, length: content.length, extents: readExtents(content), ...readRecords(content, after) };
  } catch (error) {
    throw error instanceof DamageError ? new DamageError(`${name}: ${error.message}`) : error;
  }
}

function firstCommitOf({ commits }: ScannedFile): number {
  return commits[0]?.number ?? 0;
}

function truncated({ name, length }: ScannedFile): DamageError {
  return new DamageError(`${name} has been cut short, to ${length} bytes`);
}

/** Detects a truncated file. A record is written only where the file is known to extend one block beyond it. */
function checkLengths(files: readonly ScannedFile[], merged: number, lastSynced: number): void {
  for (const file of files) {
    const last = file.extents.at(-1);
    const end = last && last.number > merged ? last.end : 0;
    // Until a start has written its first commit, the files may be as an earlier release left them.
    if (end + blockBytes > file.length && (end > 0 || lastSynced > merged)) throw truncated(file);
  }
}

/**
 * Checks that each commit follows the one before it. A record of format 1 does not name its predecessor, so the first
 * record of a file is taken to follow the number just below its own.
 */
function checkChain(unmerged: readonly ScannedFile[], merged: number): void {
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
 * Whether a gap after the merged position can be harmless. The first release leaves one if the first writes to a file
 * fail, as on a full disk. The other file tells that case from lost commits: it must end at the merged position, or
 * before the start of the node that recorded that position.
 */
function mayBeGapFromFailedWrites(
  [zero, one]: readonly [ScannedFile, ScannedFile],
  unmerged: readonly ScannedFile[],
  merged: number,
): boolean {
  const [only] = unmerged;
  if (!only || unmerged.length > 1 || firstCommitOf(only) - merged > numbersPerStart / 2) return false;
  const otherEnd = (only === one ? zero : one).extents.at(-1)?.number ?? 0;
  // After a start, commits go to journal-1.
  return otherEnd === merged || (only === one && otherEnd <= merged - numbersPerStart);
}

/**
 * Detects truncated files of the first release. That release wrote its first commit to journal-1, and added
 * `growthBytes` after each record that passed the end of a file. A crash or a full disk could leave the last record
 * right at the end, so not every truncation can be detected.
 */
function checkUnchainedLengths([zero, one]: readonly [ScannedFile, ScannedFile], merged: number): void {
  const start = one.extents[0]?.number;
  if (start === undefined) throw new DamageError("journal-1 holds no commit, so it was emptied or replaced");
  const isFirstUse = start === numbersPerStart + 1;
  if (zero.length === 0 && !isFirstUse && start < 2 * numbersPerStart) throw truncated(zero);
  for (const file of [zero, one]) {
    if (file.length > 0 && file.length < blockBytes + growthBytes) throw truncated(file);
    const last = file.extents.at(-1);
    if (!last || last.number <= merged) continue;
    let grownTo = 0;
    for (const { end } of file.extents.slice(0, -1)) if (end > grownTo) grownTo = end + growthBytes;
    const endsInRecord = last.end !== file.length && last.end + blockBytes > file.length;
    if (file.length < grownTo && (endsInRecord || (file === one && isFirstUse))) throw truncated(file);
  }
}
