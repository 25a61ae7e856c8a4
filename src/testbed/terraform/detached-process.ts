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
export class DetachedProcess {
  readonly #dir: string;
  readonly #name: string;

  static allIn(dir: string): DetachedProcess[] {
    const files = existsSync(join(dir, "run")) ? readdirSync(join(dir, "run")) : [];
    return files
      .filter((file) => file.endsWith(".pid"))
      .map((file) => new DetachedProcess(dir, basename(file, ".pid")));
  }

  constructor(dir: string, name: string) {
    this.#dir = dir;
    this.#name = name;
  }

  /**
   * Starts the process, and waits until `isUp`. If it does not come up, it is killed, as Terraform does not undo a
   * failed step.
   */
  async start([program = "", ...args]: string[], isUp: () => Promise<boolean>): Promise<void> {
    await this.stop();
    const logFile = join(this.#dir, "logs", `${this.#name}.log`);
    const log = openSync(logFile, "a");
    const logStart = fstatSync(log).size;
    // Credentials in this process's environment are for some other cluster, so the child must not inherit them.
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

  /** Stops the process, and resolves once it is gone. It may be paused, or have ended already. */
  async stop(): Promise<void> {
    if (!existsSync(this.#pidFile)) return;
    const pid = Number(readFileSync(this.#pidFile, "utf8"));
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      if (!this.#isRunningAs(pid)) break;
      sendSignal(pid, signal);
      sendSignal(pid, "SIGCONT");
      const deadlineMs = performance.now() + stopGraceMs;
      while (this.#isRunningAs(pid) && performance.now() < deadlineMs) await sleep(pollMs);
    }
    if (this.#isRunningAs(pid)) throw new UnavailableError(`${this.#name} has outlived SIGKILL; see to process ${pid}`);
    rmSync(this.#pidFile);
  }

  get #pidFile(): string {
    return join(this.#dir, "run", `${this.#name}.pid`);
  }

  /**
   * Whether `pid` is still a process of this testbed, since the system reuses pids. Each has a path in `run/` as an
   * argument.
   */
  #isRunningAs(pid: number): boolean {
    return Number.isInteger(pid) && pid > 1 && argumentsOf(pid).includes(join(this.#dir, "run/"));
  }
}

/** A process's command line, or the empty string if it has ended. */
function argumentsOf(pid: number): string {
  try {
    if (process.platform === "linux") return readFileSync(`/proc/${pid}/cmdline`, "utf8");
    return execFileSync("ps", ["-ww", "-o", "command=", "-p", String(pid)], { encoding: "utf8" });
  } catch {
    return "";
  }
}

function sendSignal(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}
