/** Runs the programs that an operator would, in scratch directories. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const checkout = fileURLToPath(new URL("../..", import.meta.url));
const timeoutMs = 240_000;

/** The shell's settings for some other cluster are left out, and so is the checkout's place, which `npm run` adds. */
export function environment(extra) {
  const foreign = /^(DPAXOS_|TF_VAR_|npm_config_local_prefix$)/;
  return { ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !foreign.test(name))), ...extra };
}

/** Gives `{ status, stdout, stderr, output }`. */
export async function attempt([program, ...words], { env, cwd } = {}) {
  const child = spawn(program, words.map(String), {
    cwd,
    env: environment(env),
    stdio: ["ignore", "pipe", "pipe"],
    timeout: timeoutMs,
  });
  const said = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    child[stream].setEncoding("utf8").on("data", (chunk) => (said[stream] += chunk));
  }
  const [status] = await once(child, "close");
  return { status, ...said, output: said.stdout + said.stderr };
}

/** Gives the standard output, and throws with all that the program said unless it exits with 0. */
export async function run(command, options) {
  const { status, stdout, output } = await attempt(command, options);
  if (status !== 0) throw new Error(`${command.join(" ")} exited with ${status}:\n${output}`);
  return stdout;
}

export const dpaxos = (...words) => run([process.execPath, join(checkout, "dist/cli/main.js"), ...words]);

export function scratchDirectory() {
  const path = realpathSync(mkdtempSync(join(tmpdir(), "dpaxos-deployment-")));
  return { path, remove: () => rmSync(path, { recursive: true, force: true }) };
}

/** Makes the file's folders too, and returns its path. */
export function writeFile(path, content, mode) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode });
  return path;
}

/** Replaces the first `from` in a file, which must be there. */
export function editFile(path, from, to) {
  const text = readFileSync(path, "utf8");
  if (!text.includes(from)) throw new Error(`${path} does not hold ${JSON.stringify(from)}`);
  writeFileSync(
    path,
    text.replace(from, () => to),
  );
}

/** The processes that have `text` in their arguments, as `{ pid, words }`. Linux only. */
export function processesNaming(text) {
  return readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry))
    .flatMap((pid) => {
      try {
        const line = readFileSync(`/proc/${pid}/cmdline`, "utf8");
        return line.includes(text) ? [{ pid: Number(pid), words: line.split("\0") }] : [];
      } catch {
        return [];
      }
    });
}
