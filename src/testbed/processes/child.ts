import { spawn } from "node:child_process";
import { closeSync, createReadStream, fstatSync, openSync, statSync } from "node:fs";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { InvalidArgumentError, UnavailableError } from "../../base/errors.js";
import type { Reaper } from "./reaper.js";

export type ChildState = "running" | "paused" | "stopped";

export interface ChildOptions {
  /** The name by which faults refer to the process: a node's name, `nats:ZONE` or `nats:ZONE.N`. */
  name: string;
  logFile: string;
  /** Gives the process an IPC channel, whose closing tells a node that its parent is gone. */
  ipc: boolean;
  reaper: Reaper;
  /** Called after each change of state, with the cause if the process ended unexpectedly. */
  onChange: (problem?: string) => void;
}

interface Run {
  pid: number;
  paused: boolean;
  isExitExpected: boolean;
  ended: Promise<void>;
}

const stopGraceMs = 5_000;
const waitTimeoutMs = 120_000;
const pollMs = 25;
const logTailBytes = 4096;

/**
 * A program that the testbed starts, stops and starts again. Each run leads a process group, and signals go to the
 * group: so they reach a node that runs under strace, and the terminal's Ctrl-C reaches only the testbed.
 */
export class Child {
  readonly #options: ChildOptions;
  #run: Run | undefined;
  #lastExitError: Error = new UnavailableError("it has not been started");
  #isStoppedPermanently = false;

  constructor(options: ChildOptions) {
    this.#options = options;
  }

  get pid(): number | null {
    return this.#run?.pid ?? null;
  }

  get state(): ChildState {
    if (this.#run === undefined) return "stopped";
    return this.#run.paused ? "paused" : "running";
  }

  async start([program = "", ...args]: string[]): Promise<void> {
    const { name, logFile, ipc, reaper, onChange } = this.#options;
    if (this.#isStoppedPermanently) throw new UnavailableError(`${name} cannot start, because the testbed has stopped`);
    if (this.#run?.paused) throw new InvalidArgumentError(`${name} is paused; resume it, or kill it first`);
    if (this.#run) throw new InvalidArgumentError(`${name} is running already; kill it first`);

    const log = openSync(logFile, "a");
    const logStart = fstatSync(log).size;
    // Credentials in this process's environment are for some other cluster, so the child must not inherit them.
    const env = { ...process.env, DPAXOS_CREDENTIALS: undefined, DPAXOS_CA: undefined };
    const child = spawn(program, args, { env, detached: true, stdio: ["ignore", log, log, ipc ? "ipc" : "ignore"] });
    closeSync(log);
    const { pid } = child;
    if (pid === undefined) {
      const cause = await new Promise<Error>((resolve) => child.once("error", resolve));
      throw new UnavailableError(`${name} did not start: ${cause.message}; check that ${program} is installed`);
    }

    reaper.add(pid);
    child.once("exit", () => {
      // A prefix such as strace may end before the node that it runs.
      signalGroup(pid, "SIGKILL");
      reaper.remove(pid);
    });
    const closed = new Promise<number | string>((resolve) => {
      child.once("close", (status, signal) => resolve(signal ?? status ?? 0));
    });
    const ended = closed.then(async (exit) => {
      const lastLogLine = typeof exit === "number" && !run.isExitExpected ? await lastLine(logFile, logStart) : "";
      const cause = typeof exit === "number" ? `exited with status ${exit}` : `was ended by ${exit}`;
      const message = `${name} ${cause}${lastLogLine && `: ${lastLogLine}`} (its log is ${logFile})`;
      // A node exits with status 2 on bad input, which is reported as bad input to the testbed's caller too.
      this.#lastExitError = exit === 2 ? new InvalidArgumentError(message) : new UnavailableError(message);
      this.#run = undefined;
      onChange(run.isExitExpected ? undefined : message);
    });
    const run: Run = { pid, paused: false, isExitExpected: false, ended };
    this.#run = run;
    onChange();
  }

  /** Waits until `condition` holds. If the process ends first, the error quotes the last line of its log. */
  async waitUntil(what: string, condition: () => Promise<boolean>): Promise<void> {
    const { name, logFile } = this.#options;
    const deadline = performance.now() + waitTimeoutMs;
    for (;;) {
      if (this.#run === undefined) throw this.#lastExitError;
      if (await condition()) return;
      if (performance.now() > deadline) {
        throw new UnavailableError(`${name} did not ${what} within ${waitTimeoutMs / 1000} s; see ${logFile}`);
      }
      await sleep(pollMs);
    }
  }

  setPaused(paused: boolean): void {
    if (this.#run === undefined) throw new InvalidArgumentError(`${this.#options.name} is not running; start it first`);
    signalGroup(this.#run.pid, paused ? "SIGSTOP" : "SIGCONT");
    this.#run.paused = paused;
    this.#options.onChange();
  }

  /** Sends the signal, and resolves once the process has ended. SIGKILL follows a SIGTERM after `graceMs`. */
  async end(signal: "SIGKILL" | "SIGTERM", graceMs = stopGraceMs): Promise<void> {
    const run = this.#run;
    if (run === undefined) return;
    run.isExitExpected = true;
    signalGroup(run.pid, signal);
    if (run.paused) signalGroup(run.pid, "SIGCONT");
    const timer = setTimeout(() => signalGroup(run.pid, "SIGKILL"), graceMs);
    await run.ended;
    clearTimeout(timer);
  }

  /** Stops the process and refuses later starts, since one may race with the testbed's stop. */
  async stopPermanently(): Promise<void> {
    this.#isStoppedPermanently = true;
    await this.end("SIGTERM");
  }
}

function signalGroup(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-pid, signal);
  } catch (error) {
    // The group is gone. macOS says EPERM while its last member waits to be reaped.
    const { code } = error as NodeJS.ErrnoException;
    if (code !== "ESRCH" && code !== "EPERM") throw error;
  }
}

/** The last line that was written to `file` after `offset`, or the empty string. */
export async function lastLine(file: string, offset: number): Promise<string> {
  try {
    const start = Math.max(offset, statSync(file).size - logTailBytes);
    const tail = await text(createReadStream(file, { start }));
    return (tail.trim().split("\n").pop() ?? "").replace(/^dpaxos: /, "");
  } catch {
    return "";
  }
}
