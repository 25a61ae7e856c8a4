/** Opens a node's data directory: locks it, checks that its files belong together, and recovers the journal. */
import { mkdirSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { DamageError } from "../base/encoding.js";
import { systemClock } from "../base/system.js";
import { DataFile } from "./data-file.js";
import { FormatFile, syncPath } from "./format-file.js";
import { JournaledDisk } from "./journaled-disk.js";
import { JournalFile } from "./journal/file.js";
import { checkLmdbFile } from "./lmdb-file.js";
import { lockDataDirectory } from "./lock.js";

const files = ["data.mdb", "journal-0", "journal-1"];
const damageAdvice =
  'copy a data directory only as a whole. If its own files are lost, start the node on an empty one and run "dpaxos member replace"';

export interface DataDirectory {
  disk: JournaledDisk;
  close(): Promise<void>;
}

function sizeOf(dir: string, name: string): number | undefined {
  return statSync(join(dir, name), { throwIfNoEntry: false })?.size;
}

/** Throws if only some of the files are there. A node that started on those would have forgotten Paxos promises. */
function checkFilesPresent(dir: string): "new" | "complete" {
  // The journal's files are made first, and stay empty until the database is there.
  if (files.every((name) => !sizeOf(dir, name))) return "new";
  const missing = files.find((name) => sizeOf(dir, name) === undefined);
  if (missing !== undefined) throw new DamageError(`${missing} is missing`);
  checkLmdbFile(join(dir, "data.mdb"));
  return "complete";
}

/** Throws if FORMAT is missing beside other files. A new one could name too low a format, and let older code in. */
function checkHasFormat(dir: string): void {
  if (!sizeOf(dir, "FORMAT") && files.some((name) => sizeOf(dir, name)))
    throw new DamageError("FORMAT is missing or empty");
}

/**
 * Syncs the folder entries that lead to `dir`, up to the parent of `outermost`. A parent that this user may not read,
 * or whose file system is read-only, cannot be synced. That is harmless: someone else created the folder in it,
 * earlier.
 */
function syncParents(dir: string, outermost: string): void {
  for (let child = dir; ; child = dirname(child)) {
    try {
      syncPath(dirname(child));
    } catch (error) {
      const code = error instanceof Error && "code" in error ? String(error.code) : "";
      if (!["EACCES", "EPERM", "EROFS", "EINVAL"].includes(code)) throw error;
    }
    if (child.length <= outermost.length) return;
  }
}

/** Opens a node's data directory for this process alone, and creates it if need be. */
export async function openDataDirectory(path: string): Promise<DataDirectory> {
  const dir = resolve(path);
  const closers: (() => Promise<void> | void)[] = [];
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0).reverse()) await closer();
  };
  const opened = <T extends { close(): Promise<void> | void }>(part: T): T => {
    closers.push(() => part.close());
    return part;
  };
  try {
    const outermostNew = mkdirSync(dir, { recursive: true, mode: 0o700 });
    closers.push(await lockDataDirectory(dir));
    checkHasFormat(dir);
    const formatFile = new FormatFile(dir);
    const isNew = checkFilesPresent(dir) === "new";
    const journalAt = (name: string): JournalFile => opened(new JournalFile(join(dir, name), isNew));
    const journals = [journalAt("journal-0"), journalAt("journal-1")] as const;
    // Syncing a new file does not sync its entry in the folder, and a power cut could lose the file with that entry.
    syncPath(dir);
    const base = opened(new DataFile(join(dir, "data.mdb")));
    syncPath(dir);
    syncParents(dir, outermostNew ?? dir);
    return { disk: opened(await JournaledDisk.open(base, journals, formatFile, systemClock)), close };
  } catch (error) {
    await close();
    if (error instanceof InvalidArgumentError) throw error;
    const advice = error instanceof DamageError ? `; ${damageAdvice}` : "";
    throw new InvalidArgumentError(`cannot open data directory ${dir}: ${messageOf(error)}${advice}`, {
      cause: error,
    });
  }
}
