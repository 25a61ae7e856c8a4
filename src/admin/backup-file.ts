/** Backups as files. A new one has a temporary name until it is whole and synced. */
import {
  closeSync,
  fsyncSync,
  ftruncateSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  writeSync,
} from "node:fs";
import { dirname } from "node:path";
import { DPaxosError, InvalidArgumentError, messageOf } from "../errors.js";
import type { Task } from "../runtime/task.js";
import {
  backupMagic,
  BackupReader,
  BackupWriter,
  type BackupHead,
  type BackupTotals,
  type Medium,
} from "./backup-format.js";

function guarded<T>(what: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof DPaxosError
      ? error
      : new InvalidArgumentError(`cannot ${what}: ${messageOf(error)}`, { cause: error });
  }
}

function mediumOf(descriptor: number, path: string): Medium {
  return {
    read: (offset, length) =>
      guarded(`read ${path}`, () => {
        const bytes = Buffer.allocUnsafe(length);
        let filled = 0;
        for (let count = 1; filled < length && count > 0; filled += count)
          count = readSync(descriptor, bytes, filled, length - filled, offset + filled);
        return bytes.subarray(0, filled);
      }),
    write: (offset, bytes) =>
      guarded(`write ${path}`, () => {
        for (let done = 0; done < bytes.length;)
          done += writeSync(descriptor, bytes, done, bytes.length - done, offset + done);
      }),
    truncate: (length) => guarded(`write ${path}`, () => ftruncateSync(descriptor, length)),
  };
}

function withDescriptor<T>(path: string, use: (descriptor: number) => T): T {
  const descriptor = openSync(path, "r");
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** An earlier backup may be replaced by a new one. Any other file is more likely named by mistake. */
function checkReplaceable(path: string): void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats || (stats.isFile() && stats.size === 0)) return;
  const start =
    stats.isFile() &&
    withDescriptor(path, (descriptor) => mediumOf(descriptor, path).read(0, backupMagic.length).toString());
  if (start !== backupMagic) throw new InvalidArgumentError(`${path} exists and is not a backup; choose another name`);
}

/** Has `fill` write a backup, and gives it the name `path` only if that succeeds. */
export function* writeBackupFile(
  path: string,
  head: BackupHead,
  fill: (writer: BackupWriter) => Task<void>,
): Task<BackupTotals & { bytes: number }> {
  const temporary = `${path}.${process.pid}.partial`;
  const descriptor = guarded(`write ${path}`, () => {
    checkReplaceable(path);
    return openSync(temporary, "wx", 0o600);
  });
  try {
    const writer = new BackupWriter(mediumOf(descriptor, path), head);
    yield* fill(writer);
    const totals = writer.end();
    guarded(`write ${path}`, () => {
      fsyncSync(descriptor);
      renameSync(temporary, path);
      withDescriptor(dirname(path), fsyncSync);
    });
    return totals;
  } finally {
    closeSync(descriptor);
    rmSync(temporary, { force: true });
  }
}

/** Checks the whole file. The caller closes it. */
export function openBackupFile(path: string): { reader: BackupReader; close(): void } {
  if (!guarded(`read ${path}`, () => statSync(path).isFile())) throw new InvalidArgumentError(`${path} is not a file`);
  const descriptor = guarded(`read ${path}`, () => openSync(path, "r"));
  try {
    return { reader: new BackupReader(mediumOf(descriptor, path), path), close: () => closeSync(descriptor) };
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
}
