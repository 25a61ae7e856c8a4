/**
 * Resolves a path that is about to be written. Renaming a file onto the path itself would replace a link, a pipe or a
 * device.
 */
import { lstatSync, readlinkSync, realpathSync, statSync, type Stats } from "node:fs";
import { basename, dirname, isAbsolute, join, sep } from "node:path";
import { InvalidArgumentError } from "./errors.js";

/** The most symbolic links to follow, which is Linux's own limit. */
const linksMax = 40;

export function isSameFile(one: Stats | undefined, other: Stats | undefined): boolean {
  return one?.dev === other?.dev && one?.ino === other?.ino;
}

/** Names the kind of the entry, such as "a pipe". Returns undefined for an ordinary file. */
export function specialKindOf(stats: Stats): string | undefined {
  if (stats.isFile()) return undefined;
  if (stats.isDirectory()) return "a directory";
  return stats.isFIFO() ? "a pipe" : stats.isSocket() ? "a socket" : "a device";
}

/**
 * Returns the ordinary file that `path` names or would create, after following every symbolic link. Renaming a new file
 * to that path leaves the links intact. Throws if `path` names anything but an ordinary file.
 */
export function resolveFileTarget(path: string): string {
  // `statSync` also makes the system refuse a loop of links, and a link that it would not follow for this user.
  const stats = statSync(path, { throwIfNoEntry: false });
  const kind = path.endsWith(sep) ? "a directory" : stats && specialKindOf(stats);
  if (kind !== undefined) throw new InvalidArgumentError(`${path} is not a file but ${kind}; name a file`);
  let target = path;
  for (let links = 0; links <= linksMax; links++) {
    const dir = realpathSync.native(dirname(target));
    target = join(dir, basename(target));
    const found = lstatSync(target, { throwIfNoEntry: false });
    if (!found?.isSymbolicLink()) {
      // A link under /proc can lead to a file that has no name any more.
      if (isSameFile(stats, found)) return target;
      break;
    }
    const text = readlinkSync(target);
    // `join` would resolve `..` in the text alone, which gives the wrong folder after a link.
    target = isAbsolute(text) ? text : dir + sep + text;
  }
  throw new InvalidArgumentError(`${path} leads to a file whose name cannot be found; name the file itself`);
}
