/** The two builds that must work together: the released commit, and this checkout. */
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { attempt, checkout, run } from "../deployment/programs.js";

const releasedCommit = "7c0262e518ce1924eaa9980962ec4952a1b3b273";

async function buildAt(name, root) {
  const load = (file) => import(pathToFileURL(join(root, "dist", file)));
  return { name, load, main: join(root, "dist/cli/main.js"), sdk: await load("index.js") };
}

/** Builds the commit with its own lock file, once for each machine. A rename shows all of a build or none of it. */
async function releasedRoot() {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "dpaxos");
  const root = join(cache, `released-${releasedCommit}`);
  const isBuilt = () => existsSync(join(root, "dist/cli/main.js"));
  if (isBuilt()) return root;

  if ((await attempt(["git", "cat-file", "-e", releasedCommit], { cwd: checkout })).status !== 0) {
    throw new Error(`the history lacks the released commit ${releasedCommit}; run "git fetch --unshallow"`);
  }
  mkdirSync(cache, { recursive: true });
  const scratch = mkdtempSync(join(cache, "build-"));
  try {
    await run(["git", "archive", "--output", join(scratch, "sources.tar"), releasedCommit], { cwd: checkout });
    await run(["tar", "-xf", "sources.tar"], { cwd: scratch });
    await run(["npm", "ci", "--include=dev", "--prefer-offline", "--ignore-scripts"], { cwd: scratch });
    await run(["npm", "run", "build"], { cwd: scratch });
    if (!isBuilt()) renameSync(scratch, root);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return root;
}

/** Each is `{ name, main, sdk, load(file) }`, where `main` is the command's script. */
export const released = await buildAt("released", await releasedRoot());
export const current = await buildAt("current", checkout);
