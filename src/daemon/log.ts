import { Console } from "node:console";
import { Writable } from "node:stream";
import { pino, stdTimeFunctions, type LevelWithSilent } from "pino";
import type { Logger } from "../base/environment.js";
import { LogOutput } from "./log-output.js";

/** How long a process that ends waits for its output to be read. */
const drainTimeoutMs = 1000;

export interface DaemonLog {
  logger: Logger;
  /** Resolves once everything that was logged has been written, or after `drainTimeoutMs`. */
  drain: () => Promise<void>;
}

/** Takes over the output of a process that runs one node. Nothing that it prints from then on can block it. */
export function openDaemonLog(node: string, level: LevelWithSilent): DaemonLog {
  const [output, errors] = [new LogOutput(process.stdout), new LogOutput(process.stderr)];
  const formatters = { level: (label: string) => ({ level: label }) };
  const logger = pino({ level, base: { node }, timestamp: stdTimeFunctions.isoTime, formatters }, output);
  output.onRecovery = (lines) => logger.warn({ lines }, "log lines were dropped, as the output did not take them");

  // Libraries print to the console: lmdb does at each commit that fails. So does Node, for its warnings.
  const toErrors = new Writable({
    write(chunk: Buffer, _, done): void {
      errors.write(chunk.toString());
      done();
    },
  });
  const nonBlockingConsole = new Console(toErrors);
  for (const method of ["log", "info", "warn", "error"] as const)
    console[method] = nonBlockingConsole[method].bind(nonBlockingConsole);
  process.removeAllListeners("warning").on("warning", ({ name, message }) => logger.warn({ kind: name }, message));

  process.once("exit", () => output.writeLastLines());
  const drain = async (): Promise<void> => {
    await Promise.all([output.drain(drainTimeoutMs), errors.drain(drainTimeoutMs)]);
  };
  return { logger, drain };
}
