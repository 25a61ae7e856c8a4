/** Backups as files. A new one has a temporary name until it is whole and synced. */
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
import { DPaxosError, InvalidArgumentError, messageOf } from "../base/errors.js";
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
  type Medium,
} from "./backup-format.js";

const standardInput = 0;

export function failedWith(error: unknown, code: string): boolean {
  return error instanceof Error && "code" in error && error.code === code;
}

/** Runs calls to the system, and says what could not be done if one fails. */
export function guarded<T>(what: string, action: () => T): T {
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
  const target = guarded(`write ${path}`, () => resolveFileTarget(path));
  const temporary = `${target}.${process.pid}.partial`;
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
      renameSync(temporary, target);
      withDescriptor(dirname(target), fsyncSync);
    });
    return totals;
  } finally {
    closeSync(descriptor);
    rmSync(temporary, { force: true });
  }
}

/** A file in `TMPDIR` that has no name, so it is gone when the process ends, however that happens. */
export function openScratch(): { medium: Medium; close(): void } {
  const path = join(tmpdir(), `dpaxos-${randomToken(systemRandom, 16)}`);
  const label = `a temporary file in ${tmpdir()} (TMPDIR chooses the place)`;
  const descriptor = guarded(`write ${label}`, () => openSync(path, "wx+", 0o600));
  rmSync(path);
  return { medium: mediumOf(descriptor, label), close: () => closeSync(descriptor) };
}

/** A stream can be read only once, so it is copied to `scratch` as far as it is needed. One that is no backup ends early. */
function copyingFrom(descriptor: number, label: string, scratch: Medium): Pick<Medium, "read"> {
  const chunk = Buffer.allocUnsafe(1024 * 1024);
  const readSome = (): number => {
    for (;;) {
      try {
        return readSync(descriptor, chunk);
      } catch (error) {
        // Another process that shares the stream may have set it not to wait.
        if (!failedWith(error, "EAGAIN")) throw error;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      }
    }
  };
  let [copied, hasEnded] = [0, false];
  return {
    read: (offset, length) => {
      while (copied < offset + length && !hasEnded) {
        const count = guarded(`read ${label}`, readSome);
        scratch.write(copied, chunk.subarray(0, count));
        copied += count;
        hasEnded = count === 0;
      }
      return scratch.read(offset, length);
    },
  };
}

/** Checks the whole backup. `path` may be a pipe, or `-` for standard input. The caller closes it. */
export function openBackupFile(path: string): { reader: BackupReader; label: string; close(): void } {
  const label = path === "-" ? "standard input" : path;
  const closers: (() => void)[] = [];
  const close = (): void => closers.splice(0).forEach((each) => each());
  try {
    const descriptor = path === "-" ? standardInput : guarded(`read ${path}`, () => openInput(path));
    if (descriptor !== standardInput) closers.push(() => closeSync(descriptor));
    if (isatty(descriptor)) throw new InvalidArgumentError(`${label} is a terminal; name a file, or use a pipe`);
    let medium: Pick<Medium, "read"> = mediumOf(descriptor, label);
    if (!fstatSync(descriptor).isFile()) {
      const scratch = openScratch();
      closers.push(() => scratch.close());
      medium = copyingFrom(descriptor, label, scratch.medium);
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
