/** Writes and opens backups as files. A new backup has a temporary name until it is complete and synced. */
import {
  closeSync,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  writeSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { isatty } from "node:tty";
import { InvalidArgumentError } from "../base/errors.js";
import { randomToken } from "../base/environment.js";
import { resolveFileTarget, isSameFile, specialKindOf } from "../base/file-target.js";
import { systemRandom } from "../base/system.js";
import type { Task } from "../base/task.js";
import {
  backupMagic,
  BackupReader,
  BackupWriter,
  type BackupHead,
  type BackupTotals,
  type BackupMedium,
} from "./backup-format.js";
import { hasErrorCode, explainFailure } from "./errors.js";

const standardInput = 0;

function mediumOf(descriptor: number, path: string): BackupMedium {
  return {
    read: (offset, length) =>
      explainFailure(`read ${path}`, () => {
        const bytes = Buffer.allocUnsafe(length);
        let filled = 0;
        for (let count = 1; filled < length && count > 0; filled += count)
          count = readSync(descriptor, bytes, filled, length - filled, offset + filled);
        return bytes.subarray(0, filled);
      }),
    write: (offset, bytes) =>
      explainFailure(`write ${path}`, () => {
        for (let done = 0; done < bytes.length;)
          done += writeSync(descriptor, bytes, done, bytes.length - done, offset + done);
      }),
    truncate: (length) => explainFailure(`write ${path}`, () => ftruncateSync(descriptor, length)),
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

/** Refuses to replace a file that is neither empty nor a backup, since it was probably named by mistake. */
function checkReplaceable(path: string): void {
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) === 0) return;
  const start = withDescriptor(path, (descriptor) => mediumOf(descriptor, path).read(0, backupMagic.length).toString());
  if (start !== backupMagic) throw new InvalidArgumentError(`${path} exists and is not a backup; choose another name`);
}

/** Has `fill` write a backup, and gives it the name `path` only if that succeeds. A symbolic link is followed, and stays. */
export function* writeBackupFile(
  path: string,
  head: BackupHead,
  fill: (writer: BackupWriter) => Task<void>,
): Task<BackupTotals & { bytes: number }> {
  const target = explainFailure(`write ${path}`, () => resolveFileTarget(path));
  const temporary = `${target}.${process.pid}.partial`;
  const descriptor = explainFailure(`write ${path}`, () => {
    checkReplaceable(path);
    return openSync(temporary, "wx", 0o600);
  });
  try {
    const writer = new BackupWriter(mediumOf(descriptor, path), head);
    yield* fill(writer);
    const totals = writer.end();
    explainFailure(`write ${path}`, () => {
      fsyncSync(descriptor);
      renameSync(temporary, target);
      withDescriptor(dirname(target), fsyncSync);
    });
    return totals;
  } finally {
    closeSync(descriptor);
    rmSync(temporary, { force: true });
  }
}

/** Opens a file in `TMPDIR` and unlinks it at once, so it disappears however the process ends. */
export function openTemporaryFile(): { medium: BackupMedium; close(): void } {
  const path = join(tmpdir(), `dpaxos-${randomToken(systemRandom, 16)}`);
  const label = `a temporary file in ${tmpdir()} (TMPDIR chooses the place)`;
  const descriptor = explainFailure(`write ${label}`, () => openSync(path, "wx+", 0o600));
  rmSync(path);
  return { medium: mediumOf(descriptor, label), close: () => closeSync(descriptor) };
}

/**
 * Gives random access to a stream, by copying it to `temporary` as far as it is read. Input that is not a backup is
 * therefore refused before much of it is copied.
 */
function bufferStream(descriptor: number, label: string, temporary: BackupMedium): Pick<BackupMedium, "read"> {
  const chunk = Buffer.allocUnsafe(1024 * 1024);
  const readSome = (): number => {
    for (;;) {
      try {
        return readSync(descriptor, chunk);
      } catch (error) {
        // Another process that shares the stream may have made it non-blocking.
        if (!hasErrorCode(error, "EAGAIN")) throw error;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      }
    }
  };
  let [copied, hasEnded] = [0, false];
  return {
    read: (offset, length) => {
      while (copied < offset + length && !hasEnded) {
        const count = explainFailure(`read ${label}`, readSome);
        temporary.write(copied, chunk.subarray(0, count));
        copied += count;
        hasEnded = count === 0;
      }
      return temporary.read(offset, length);
    },
  };
}

/** Opens a backup and checks all of it. `path` may be a pipe, or `-` for standard input. The caller must close it. */
export function openBackupFile(path: string): { reader: BackupReader; label: string; close(): void } {
  const label = path === "-" ? "standard input" : path;
  const closers: (() => void)[] = [];
  const close = (): void => closers.splice(0).forEach((each) => each());
  try {
    const descriptor = path === "-" ? standardInput : explainFailure(`read ${path}`, () => openInput(path));
    if (descriptor !== standardInput) closers.push(() => closeSync(descriptor));
    if (isatty(descriptor)) throw new InvalidArgumentError(`${label} is a terminal; name a file, or use a pipe`);
    let medium: Pick<BackupMedium, "read"> = mediumOf(descriptor, label);
    if (!fstatSync(descriptor).isFile()) {
      const temporary = openTemporaryFile();
      closers.push(() => temporary.close());
      medium = bufferStream(descriptor, label, temporary.medium);
    }
    return { reader: new BackupReader(medium, label), label, close };
  } catch (error) {
    close();
    throw error;
  }
}

function openInput(path: string): number {
  const stats = statSync(path);
  if (stats.isFile()) return openSync(path, "r");
  if (isSameFile(stats, fstatSync(standardInput))) return standardInput;
  if (stats.isFIFO()) return openSync(path, "r");
  throw new InvalidArgumentError(`${path} is not a file but ${specialKindOf(stats) ?? ""}`);
}
