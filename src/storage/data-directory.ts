import { mkdirSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { DamageError } from "../base/encoding.js";
import { systemClock } from "../base/system.js";
import { FormatFile, syncPath } from "./format-file.js";
import { JournaledDisk } from "./journaled-disk.js";
import { JournalFile } from "./journal/file.js";
import { checkLmdbFile } from "./lmdb-file.js";
import { LmdbDisk } from "./lmdb.js";
import { lockDirectory } from "./lock.js";

const files = ["data.mdb", "journal-0", "journal-1"];
const damageAdvice =
  'copy a data directory only as a whole. If its own files are lost, start the node on an empty one and run "dpaxos member replace"';

export interface DataDirectory {
  disk: JournaledDisk;
  close(): Promise<void>;
}

function sizeOf(directory: string, name: string): number | undefined {
  return statSync(join(directory, name), { throwIfNoEntry: false })?.size;
}

/** Half of a node's state must not pass for the whole: it would have forgotten promises. */
function checkWhole(directory: string): "new" | "whole" {
  // The journal's files are made first, and stay empty until the database is there.
  if (files.every((name) => !sizeOf(directory, name))) return "new";
  const missing = files.find((name) => sizeOf(directory, name) === undefined);
  if (missing !== undefined) throw new DamageError(`${missing} is missing`);
  checkLmdbFile(join(directory, "data.mdb"));
  return "whole";
}

/** A new FORMAT beside old files could say less than they need, and let older code in. */
function checkHasFormat(directory: string): void {
  if (!sizeOf(directory, "FORMAT") && files.some((name) => sizeOf(directory, name)))
    throw new DamageError("FORMAT is missing or empty");
}

/**
 * Syncs the names that lead to `directory`, from the parent of `outermost` down. A parent that this user may not read, or
 * whose file system is read-only, cannot be synced; a directory in it was then made by someone else, earlier.
 */
function syncParents(directory: string, outermost: string): void {
  for (let child = directory; ; child = dirname(child)) {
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
  const directory = resolve(path);
  const closers: (() => Promise<void> | void)[] = [];
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0).reverse()) await closer();
  };
  const opened = <T extends { close(): Promise<void> | void }>(part: T): T => {
    closers.push(() => part.close());
    return part;
  };
  try {
    const outermostNew = mkdirSync(directory, { recursive: true, mode: 0o700 });
    closers.push(await lockDirectory(directory));
    checkHasFormat(directory);
    const formatFile = new FormatFile(directory);
    const isNew = checkWhole(directory) === "new";
    const journalAt = (name: string): JournalFile => opened(new JournalFile(join(directory, name), isNew));
    const journals = [journalAt("journal-0"), journalAt("journal-1")] as const;
    // Syncing a new file does not sync its name, and a power cut would take the whole file with the name.
    syncPath(directory);
    const base = opened(new LmdbDisk(join(directory, "data.mdb")));
    syncPath(directory);
    syncParents(directory, outermostNew ?? directory);
    return { disk: opened(await JournaledDisk.open(base, journals, formatFile, systemClock)), close };
  } catch (error) {
    await close();
    if (error instanceof InvalidArgumentError) throw error;
    const advice = error instanceof DamageError ? `; ${damageAdvice}` : "";
    throw new InvalidArgumentError(`cannot open data directory ${directory}: ${messageOf(error)}${advice}`, {
      cause: error,
    });
  }
}
