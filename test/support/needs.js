/** Tests that need something from the host. Where it is missing they are reported as pending, with the reason. */
import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";

function isProgram(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** The path of the first of these programs that is on the PATH. */
export function findProgram(...names) {
  const folders = (process.env.PATH ?? "").split(delimiter);
  return folders.flatMap((folder) => names.map((name) => join(folder, name))).find(isProgram);
}

/** Mocha's `it` and `describe` for tests that can run only if `isMet`. `what` names what they need. */
export function needs(what, isMet) {
  const define = (kind) => (title, body) =>
    isMet ? globalThis[kind](title, body) : globalThis[kind].skip(`${title} (needs ${what})`, body);
  return { it: define("it"), describe: define("describe") };
}

export function needsPrograms(...names) {
  const missing = names.filter((name) => !findProgram(name));
  return needs(missing.join(" and "), missing.length === 0);
}

export function needsVariable(name) {
  return needs(name, Boolean(process.env[name]));
}
