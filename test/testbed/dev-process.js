import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const main = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** Starts the command line. `output` grows as it runs, and `ended` gives it whole, with the exit status. */
export const spawnCli = (...args) => spawnCliWith(process.env, ...args);

export function spawnCliWith(env, ...args) {
  const child = spawn(process.execPath, [main, ...args.map(String)], { env, stdio: ["ignore", "pipe", "pipe"] });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) child[stream].on("data", (chunk) => (output[stream] += chunk));
  return { child, output, ended: once(child, "close").then(([status]) => ({ status, ...output })) };
}

export const runCli = (...args) => spawnCli(...args).ended;

export const readManifest = (dir) => JSON.parse(readFileSync(join(dir, "cluster.json"), "utf8"));

export function pidsOf({ zones, nodes }) {
  return [...Object.values(zones).flatMap(({ servers }) => servers), ...Object.values(nodes)].flatMap(
    ({ pid }) => pid ?? [],
  );
}

/** An orphan that has ended stays a zombie where no init process collects it, as in many containers. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
