/** Turns a command's outcome into its exit status and its message on standard error. */
import { constants } from "node:os";
import { DPaxosError, messageOf, type ErrorCode } from "../../base/errors.js";
import { truncateMessage } from "../../base/text.js";
import { printNotice, OutputClosed } from "./print.js";

const exitStatuses: Record<ErrorCode, number> = {
  CONFLICT: 1,
  COMPACTED: 1,
  INVALID_ARGUMENT: 2,
  LIMIT_EXCEEDED: 2,
  UNAVAILABLE: 3,
  OVERLOADED: 3,
  DENIED: 3,
  CLOSED: 3,
  OUTCOME_UNKNOWN: 4,
};

/**
 * For an unexpected error: EX_SOFTWARE of sysexits.h. The statuses above say whether a write was applied, and this
 * cannot.
 */
const unexpectedStatus = 70;

/** A signal ended the command, and no write is in doubt. */
export class Interrupted extends Error {
  readonly signal: NodeJS.Signals;

  constructor(signal: NodeJS.Signals) {
    super("interrupted");
    this.signal = signal;
  }
}

export function exitStatusOf(error: unknown): number {
  if (error instanceof Interrupted) return 128 + constants.signals[error.signal];
  return error instanceof DPaxosError ? exitStatuses[error.code] : unexpectedStatus;
}

/** Sets exit status 1: the command ran, but the thing was not found or a check failed. */
export function reportNegativeResult(cause?: string): void {
  process.exitCode = 1;
  if (cause !== undefined) printNotice(`dpaxos: ${cause}`);
}

/** An error as JSON, in the same form as over HTTP. */
function errorJson(error: unknown): object {
  if (error instanceof DPaxosError) return { code: error.code, message: error.message, partition: error.partition };
  return { code: error instanceof Interrupted ? "CLOSED" : "INTERNAL", message: truncateMessage(messageOf(error)) };
}

/**
 * Ends the process with the error's status. The message goes to standard error, so that no script takes it for a
 * result.
 */
export function exitWithError(error: unknown, asJson = false): void {
  if (!(error instanceof OutputClosed)) {
    process.exitCode = exitStatusOf(error);
    printNotice(asJson ? JSON.stringify(errorJson(error)) : `dpaxos: ${truncateMessage(messageOf(error))}`);
    if (process.env.DPAXOS_DEBUG) console.error(error);
  }
  // The exit is explicit, as a failed command may have left a socket or a timer that would keep the process alive.
  process.stderr.write("", () => process.exit());
}
