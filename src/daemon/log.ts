import { Console } from "node:console";
import { openSync } from "node:fs";
import { Writable } from "node:stream";
import { pino, stdTimeFunctions, type LevelWithSilent } from "pino";
import type { Logger } from "../base/environment.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { LogOutput } from "./log-output.js";

/** How long a process that ends waits for its output to be read. */
const drainTimeoutMs = 1000;

export interface DaemonLog {
  logger: Logger;
  auditLogger: Logger;
  /** Resolves once everything that was logged has been written, or after `drainTimeoutMs`. */
  drain: () => Promise<void>;
}

/** The file is only ever appended to, so it can be rotated by copying and truncating it. */
function openAuditFile(path: string): LogOutput {
  try {
    return new LogOutput({ fd: openSync(path, "a", 0o600) });
  } catch (error) {
    throw new InvalidArgumentError(`cannot write to the file of --audit-log: ${messageOf(error)}`, { cause: error });
  }
}

/** Takes over the output of a process that runs one node. Nothing that it prints from then on can block it. */
export function openDaemonLog(node: string, level: LevelWithSilent, auditFile?: string): DaemonLog {
  const [output, errors] = [new LogOutput(process.stdout), new LogOutput(process.stderr)];
  const formatters = { level: (label: string) => ({ level: label }) };
  const format = { base: { node }, timestamp: stdTimeFunctions.isoTime, formatters };
  const logger = pino({ ...format, level }, output);
  const auditOutput = auditFile === undefined ? undefined : openAuditFile(auditFile);
  // A quieter log keeps the audit lines, unless it is turned off altogether.
  const auditLevel = level === "silent" && !auditOutput ? level : "info";
  const auditLogger = pino({ ...format, level: auditLevel }, auditOutput ?? output);
  if (auditOutput) auditOutput.onRecovery = (lines) => auditLogger.info({ audit: "gap", lines }, "lines were dropped");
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

  process.once("exit", () => [output, auditOutput].forEach((each) => each?.writeLastLines()));
  const drain = async (): Promise<void> => {
    await Promise.all([output.drain(drainTimeoutMs), errors.drain(drainTimeoutMs), auditOutput?.drain(drainTimeoutMs)]);
  };
  return { logger, auditLogger, drain };
}
