import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, fstatSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { UnavailableError } from "../../base/errors.js";
import { lastLine } from "../processes/child.js";

const startTimeoutMs = 60_000;
const stopGraceMs = 10_000;
const pollMs = 50;

/** A process that outlives the step that starts it. `run/NAME.pid` tells a later step which one it is. */
export class Daemon {
  readonly #dir: string;
  readonly #name: string;

  static allIn(dir: string): Daemon[] {
    const files = existsSync(join(dir, "run")) ? readdirSync(join(dir, "run")) : [];
    return files.filter((file) => file.endsWith(".pid")).map((file) => new Daemon(dir, basename(file, ".pid")));
  }

  constructor(dir: string, name: string) {
    this.#dir = dir;
    this.#name = name;
  }

  /** Terraform does not undo a step that has failed, so a process that does not come up is ended here. */
  async start([program = "", ...args]: string[], isUp: () => Promise<boolean>): Promise<void> {
    await this.stop();
    const logFile = join(this.#dir, "logs", `${this.#name}.log`);
    const log = openSync(logFile, "a");
    const logStart = fstatSync(log).size;
    // The shell's credentials are for some other cluster.
    const env = { ...process.env, DPAXOS_CREDENTIALS: undefined, DPAXOS_CA: undefined };
    const child = spawn(program, args, { env, cwd: this.#dir, detached: true, stdio: ["ignore", log, log] });
    closeSync(log);
    await once(child, "spawn");
    try {
      writeFileSync(this.#pidFile, `${child.pid ?? ""}\n`);
      const deadlineMs = performance.now() + startTimeoutMs;
      while (!(await isUp())) {
        const hasEnded = child.exitCode !== null || child.signalCode !== null;
        if (hasEnded || performance.now() > deadlineMs) {
          const how = hasEnded ? "ended at its start" : `did not come up within ${startTimeoutMs / 1000} s`;
          throw new UnavailableError(`${this.#name} ${how}: ${await lastLine(logFile, logStart)} (see ${logFile})`);
        }
        await sleep(pollMs);
      }
    } catch (error) {
      child.kill("SIGKILL");
      throw error;
    }
    child.unref();
  }

  /** Resolves once the process is gone, also if it was paused or had ended before. */
  async stop(): Promise<void> {
    if (!existsSync(this.#pidFile)) return;
    const pid = Number(readFileSync(this.#pidFile, "utf8"));
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      if (!this.#runsAs(pid)) break;
      send(pid, signal);
      send(pid, "SIGCONT");
      const deadlineMs = performance.now() + stopGraceMs;
      while (this.#runsAs(pid) && performance.now() < deadlineMs) await sleep(pollMs);
    }
    if (this.#runsAs(pid)) throw new UnavailableError(`${this.#name} has outlived SIGKILL; see to process ${pid}`);
    rmSync(this.#pidFile);
  }

  get #pidFile(): string {
    return join(this.#dir, "run", `${this.#name}.pid`);
  }

  /** The system may have given the number to another process. Each of ours has a path in the directory as an argument. */
  #runsAs(pid: number): boolean {
    return Number.isInteger(pid) && pid > 1 && argumentsOf(pid).includes(join(this.#dir, "run/"));
  }
}

/** Empty for a process that has ended. */
function argumentsOf(pid: number): string {
  try {
    if (process.platform === "linux") return readFileSync(`/proc/${pid}/cmdline`, "utf8");
    return execFileSync("ps", ["-ww", "-o", "command=", "-p", String(pid)], { encoding: "utf8" });
  } catch {
    return "";
  }
}

function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}
