import { spawn } from "node:child_process";
import { once } from "node:events";

/** Starts a server that keeps nothing of value, so `stop` kills it. Rejects if the program cannot be started. */
export async function startServer(program, args, stdio = "ignore") {
  const child = spawn(program, args.map(String), { stdio });
  await once(child, "spawn");
  const stop = async () => {
    if (child.kill("SIGKILL")) await once(child, "exit");
  };
  return { child, pid: child.pid, stop };
}
