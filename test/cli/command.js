import { spawn } from "node:child_process";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

export const program = fileURLToPath(import.meta.resolve("#dist/cli/main.js"));

/** Starts a program. `ended` gives its `status`, its output as `bytes` and as `stdout`, and its `stderr`. */
export function start([file, ...words], { input = "", env = {}, timeoutMs = 40_000 } = {}) {
  const child = spawn(file, words, {
    env: {
      ...process.env,
      DPAXOS_SERVER: "",
      DPAXOS_ZONE: "",
      DPAXOS_CREDENTIALS: "",
      DPAXOS_CA: "",
      DPAXOS_DEBUG: "",
      ...env,
    },
    timeout: timeoutMs,
    killSignal: "SIGKILL",
  });
  // A command that refuses its input need not read all of it.
  child.stdin.on("error", () => undefined).end(input);
  const ended = Promise.all([once(child, "close"), buffer(child.stdout), text(child.stderr)]).then(
    ([[status], bytes, stderr]) => ({ status, bytes, stdout: bytes.toString(), stderr }),
  );
  return { child, ended };
}

export const dpaxos = (words, options) => start([process.execPath, program, ...words], options).ended;
