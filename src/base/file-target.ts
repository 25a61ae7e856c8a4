/** Finds what a path that is to be written really names, since a rename onto it would replace a link, a pipe or a device. */
import { lstatSync, readlinkSync, realpathSync, statSync, type Stats } from "node:fs";
import { basename, dirname, isAbsolute, join, sep } from "node:path";
import { InvalidArgumentError } from "./errors.js";

/** As many as Linux follows. */
const linksMax = 40;

export function isSameFile(one: Stats | undefined, other: Stats | undefined): boolean {
  return one?.dev === other?.dev && one?.ino === other?.ino;
}

/** What it is, if it is not an ordinary file. */
export function specialKindOf(stats: Stats): string | undefined {
  if (stats.isFile()) return undefined;
  if (stats.isDirectory()) return "a directory";
  return stats.isFIFO() ? "a pipe" : stats.isSocket() ? "a socket" : "a device";
}

/**
 * The ordinary file that `path` names or would create, after every symbolic link. A new file that is renamed to this
 * leaves the links as they are. It throws for anything else.
 */
export function resolveFileTarget(path: string): string {
  // This also has the system refuse a loop, and a link that it would not follow for this user.
  const stats = statSync(path, { throwIfNoEntry: false });
  const kind = path.endsWith(sep) ? "a directory" : stats && specialKindOf(stats);
  if (kind !== undefined) throw new InvalidArgumentError(`${path} is not a file but ${kind}; name a file`);
  let target = path;
  for (let links = 0; links <= linksMax; links++) {
    const folder = realpathSync.native(dirname(target));
    target = join(folder, basename(target));
    const found = lstatSync(target, { throwIfNoEntry: false });
    if (!found?.isSymbolicLink()) {
      // A link under /proc can lead to a file that has no name any more.
      if (isSameFile(stats, found)) return target;
      break;
    }
    const text = readlinkSync(target);
    // `join` would take `..` for a step back in the text, which it is not after a link.
    target = isAbsolute(text) ? text : folder + sep + text;
  }
  throw new InvalidArgumentError(`${path} leads to a file whose name cannot be found; name the file itself`);
}
