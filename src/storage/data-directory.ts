import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";
import { InvalidArgumentError, messageOf } from "../errors.js";
import { dataFormat } from "./layout.js";
import { LmdbDisk } from "./lmdb.js";
import { lockDirectory } from "./lock.js";

export interface DataDirectory {
  disk: LmdbDisk;
  close(): Promise<void>;
}

function sync(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** The version stands in a file of its own, so that it can be read whatever a later format does with the rest. */
function checkFormat(directory: string): void {
  const file = join(directory, "FORMAT");
  if (!existsSync(file)) {
    writeFileSync(`${file}.new`, `dpaxos ${dataFormat}\n`);
    sync(`${file}.new`);
    renameSync(`${file}.new`, file);
  }
  const format = /^dpaxos (\d+)\s*$/.exec(readFileSync(file, "utf8"))?.[1];
  if (format === undefined)
    throw new InvalidArgumentError(`${file} is not a dpaxos file; choose another data directory`);
  if (Number(format) === dataFormat) return;
  throw new InvalidArgumentError(
    `data directory ${directory} has format ${format}, and this dpaxos reads format ${dataFormat}; upgrade dpaxos`,
  );
}

/** Opens a node's data directory for this process alone, and creates it if need be. */
export async function openDataDirectory(path: string): Promise<DataDirectory> {
  const directory = resolve(path);
  let unlock: (() => Promise<void>) | undefined;
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    unlock = await lockDirectory(directory);
    checkFormat(directory);
    const disk = new LmdbDisk(join(directory, "data.mdb"));
    // Syncing a new file does not sync its name, and a power cut would take the whole file with the name.
    sync(directory);
    sync(dirname(directory));
    return { disk, close: () => disk.close().finally(unlock) };
  } catch (error) {
    await unlock?.();
    if (error instanceof InvalidArgumentError) throw error;
    throw new InvalidArgumentError(`cannot open data directory ${directory}: ${messageOf(error)}`, { cause: error });
  }
}
