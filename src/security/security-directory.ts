import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { unreadableFileError } from "../cluster/file/text.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { resolveFileTarget } from "../base/file-target.js";

export const credentialsFile = (user: string): string => join("credentials", `${user}.json`);

/** The files that `dpaxos secure` keeps, by their paths within its directory. */
export class SecurityDirectory {
  readonly path: string;
  /** What has been written or removed so far. */
  readonly changed: string[] = [];

  constructor(path: string) {
    this.path = resolve(path);
  }

  pathOf(file: string): string {
    return join(this.path, file);
  }

  /** Undefined if there is no such file. */
  read(file: string): string | undefined {
    try {
      return readFileSync(resolveFileTarget(this.pathOf(file)), "utf8");
    } catch (error) {
      if (error instanceof InvalidArgumentError) throw error;
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
      throw unreadableFileError(this.pathOf(file), error);
    }
  }

  list(folder: string): string[] {
    return readdirSync(this.pathOf(folder)).map((name) => join(folder, name));
  }

  /**
   * Replaces a file atomically, and leaves a symbolic link to it in place. A secret is never readable by other users.
   */
  write(file: string, content: string, kind: "secret" | "public"): void {
    const [path, mode] = [this.pathOf(file), kind === "secret" ? 0o600 : 0o644];
    const isNew = this.read(file) !== content;
    try {
      if (isNew) {
        mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
        const target = resolveFileTarget(path);
        rmSync(`${target}.new`, { force: true });
        writeFileSync(`${target}.new`, content, { mode, flag: "wx", flush: true });
        renameSync(`${target}.new`, target);
        this.changed.push(file);
      }
      chmodSync(path, mode);
    } catch (error) {
      throw new InvalidArgumentError(`${path} cannot be written: ${messageOf(error)}; choose another --dir`);
    }
  }

  remove(file: string): void {
    if (this.read(file) === undefined) return;
    rmSync(this.pathOf(file));
    this.changed.push(file);
  }
}
