import { mkdirSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { InvalidArgumentError, messageOf } from "../errors.js";
import { systemClock } from "../runtime/system.js";
import { FormatFile, syncPath } from "./format-file.js";
import { JournaledDisk } from "./journaled-disk.js";
import { JournalFile } from "./journal-file.js";
import { LmdbDisk } from "./lmdb.js";
import { lockDirectory } from "./lock.js";

const files = ["data.mdb", "journal-0", "journal-1"];

export interface DataDirectory {
  disk: JournaledDisk;
  close(): Promise<void>;
}

/** Half of a node's state must not pass for the whole: it would have forgotten promises. */
function checkWhole(directory: string): "new" | "whole" {
  const sizes = files.map((name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size);
  const missing = files.find((_, index) => sizes[index] === undefined);
  if (missing === undefined) return "whole";
  // The journal's files are made first, and stay empty until the database is there.
  if (sizes.every((size) => !size) && missing === "data.mdb") return "new";
  throw new Error(`${missing} is missing; copy a data directory only as a whole`);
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
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    closers.push(await lockDirectory(directory));
    const formatFile = new FormatFile(directory);
    const isNew = checkWhole(directory) === "new";
    const journalAt = (name: string): JournalFile => opened(new JournalFile(join(directory, name), isNew));
    const journals = [journalAt("journal-0"), journalAt("journal-1")] as const;
    // Syncing a new file does not sync its name, and a power cut would take the whole file with the name.
    syncPath(directory);
    const base = opened(new LmdbDisk(join(directory, "data.mdb")));
    syncPath(directory);
    syncPath(dirname(directory));
    return { disk: opened(await JournaledDisk.open(base, journals, formatFile, systemClock)), close };
  } catch (error) {
    await close();
    if (error instanceof InvalidArgumentError) throw error;
    throw new InvalidArgumentError(`cannot open data directory ${directory}: ${messageOf(error)}`, { cause: error });
  }
}
