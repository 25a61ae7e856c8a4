/** The project as someone else gets it: a repository of the checkout's files, and the archive made from those. */
import { cpSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { checkout, run } from "./programs.js";

export const manifest = JSON.parse(readFileSync(join(checkout, "package.json"), "utf8"));

/** Copies all that git does not ignore, committed or not. */
export async function copySources(dir) {
  const listing = await run(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: checkout });
  const files = listing.split("\0").filter((file) => file !== "" && existsSync(join(checkout, file)));
  for (const file of files) cpSync(join(checkout, file), join(dir, file));
  return dir;
}

/** Makes a repository of a copy, and gives its URL. */
export async function commit(dir) {
  const git = (...words) =>
    run(["git", "-c", "user.name=test", "-c", "user.email=test@localhost", ...words], { cwd: dir });
  await git("init");
  await git("add", "--all");
  await git("commit", "--no-gpg-sign", "--no-verify", "--message", "The sources");
  return `git+file://${dir}`;
}

/** Runs `npm pack` in a copy, with the checkout's dependencies. Gives the archive's path. */
export async function pack(dir, ...flags) {
  // Through a link, npm would bundle the dependencies without theirs.
  if (!existsSync(join(dir, "node_modules"))) await run(["cp", "-RH", join(checkout, "node_modules"), dir]);
  const output = await run(["npm", "pack", "--silent", ...flags], { cwd: dir });
  return join(dir, output.trim().split("\n").at(-1));
}
