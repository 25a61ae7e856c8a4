/** Writes and opens backups as files. A new backup has a temporary name until it is complete and synced. */
import { closeSync, fstatSync, fsyncSync, openSync, readSync, renameSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { isatty } from "node:tty";
import { InvalidArgumentError } from "../base/errors.js";
import { randomToken } from "../base/environment.js";
import { resolveFileTarget, isSameFile, specialKindOf } from "../base/file-target.js";
import { systemRandom } from "../base/system.js";
import type { Task } from "../base/task.js";
import { BackupChain } from "./backup-chain.js";
import {
  backupMagic,
  type BackupFormat,
  type BackupHead,
  type BackupTotals,
  type BackupMedium,
} from "./backup-format.js";
import { BackupReader, readHeadOf, type BackupChecks } from "./backup-reader.js";
import { BackupWriter } from "./backup-writer.js";
import { FileMedium } from "./file-medium.js";
import { hasErrorCode, explainFailure } from "./errors.js";

const standardInput = 0;

function withDescriptor<T>(path: string, use: (descriptor: number) => T): T {
  const descriptor = openSync(path, "r");
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/**
 * Refuses to replace a file that is neither empty nor a backup, since it was probably named by mistake. It also refuses to
 * replace a backup that the new one may build on.
 */
function checkReplaceable(path: string, { chain }: BackupHead): void {
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) === 0) return;
  withDescriptor(path, (descriptor) => {
    const medium = new FileMedium(descriptor, path);
    if (medium.read(0, backupMagic.length).toString() !== backupMagic)
      throw new InvalidArgumentError(`${path} exists and is not a backup; choose another name`);
    const old = chain && readHeadOf(medium);
    if (old && (old.chain?.first ?? old.id) === chain.first && (old.chain?.number ?? 0) < chain.number)
      throw new InvalidArgumentError(`${path} is an earlier backup of the same chain; choose another name`);
  });
}

/** Has `fill` write a backup, and gives it the name `path` only if that succeeds. A symbolic link is followed, and stays. */
export function* writeBackupFile(
  path: string,
  head: BackupHead,
  fill: (writer: BackupWriter) => Task<unknown>,
  format: BackupFormat = 1,
): Task<BackupTotals & { bytes: number }> {
  const target = explainFailure(`write ${path}`, () => resolveFileTarget(path));
  const temporary = `${target}.${process.pid}.partial`;
  const descriptor = explainFailure(`write ${path}`, () => {
    checkReplaceable(path, head);
    return openSync(temporary, "wx", 0o600);
  });
  try {
    const medium = new FileMedium(descriptor, path);
    const writer = new BackupWriter(medium, head, format);
    yield* fill(writer);
    const totals = writer.end();
    medium.flush();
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
  return { medium: new FileMedium(descriptor, label), close: () => closeSync(descriptor) };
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
        temporary.write(copied, Buffer.from(chunk.subarray(0, count)));
        copied += count;
        hasEnded = count === 0;
      }
      return temporary.read(offset, length);
    },
  };
}

/** Opens a backup and checks it. `path` may be a pipe, or `-` for standard input. The caller must close it. */
export function openBackupFile(path: string, checks?: BackupChecks): { reader: BackupReader; close(): void } {
  const label = path === "-" ? "standard input" : path;
  const closers: (() => void)[] = [];
  const close = (): void => closers.splice(0).forEach((each) => each());
  try {
    const descriptor = path === "-" ? standardInput : explainFailure(`read ${path}`, () => openInput(path));
    if (descriptor !== standardInput) closers.push(() => closeSync(descriptor));
    if (isatty(descriptor)) throw new InvalidArgumentError(`${label} is a terminal; name a file, or use a pipe`);
    let medium: Pick<BackupMedium, "read"> = new FileMedium(descriptor, label);
    if (!fstatSync(descriptor).isFile()) {
      const temporary = openTemporaryFile();
      closers.push(() => temporary.close());
      medium = bufferStream(descriptor, label, temporary.medium);
    }
    return { reader: new BackupReader(medium, label, checks), close };
  } catch (error) {
    close();
    throw error;
  }
}

/** Opens a full backup and any incremental ones, and checks them all. The caller must close it. */
export function openBackupChain(paths: string[]): { chain: BackupChain; close(): void } {
  if (paths.indexOf("-") !== paths.lastIndexOf("-"))
    throw new InvalidArgumentError("only one backup can come from standard input; name files for the others");
  const files: ReturnType<typeof openBackupFile>[] = [];
  const close = (): void => files.forEach((file) => file.close());
  try {
    for (const path of paths) files.push(openBackupFile(path));
    return { chain: new BackupChain(files.map(({ reader }) => reader)), close };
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
