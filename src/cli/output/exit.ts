import { constants } from "node:os";
import { DPaxosError, messageOf, type ErrorCode } from "../../base/errors.js";
import { truncateMessage } from "../../base/text.js";
import { note, OutputClosed } from "./print.js";

const statuses: Record<ErrorCode, number> = {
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

/** EX_SOFTWARE of sysexits.h. The statuses above promise what became of a write, which a surprise cannot. */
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
  return error instanceof DPaxosError ? statuses[error.code] : unexpectedStatus;
}

/** The command ran, and its answer is no: the thing is not there, or a check failed. */
export function answerNo(cause?: string): void {
  process.exitCode = 1;
  if (cause !== undefined) note(`dpaxos: ${cause}`);
}

/** The form that errors have over HTTP. */
function errorJson(error: unknown): object {
  if (error instanceof DPaxosError) return { code: error.code, message: error.message, partition: error.partition };
  return { code: error instanceof Interrupted ? "CLOSED" : "INTERNAL", message: truncateMessage(messageOf(error)) };
}

/** The error is one line on standard error, so that no script takes it for a result. */
export function exitWithError(error: unknown, asJson = false): void {
  if (!(error instanceof OutputClosed)) {
    process.exitCode = exitStatusOf(error);
    note(asJson ? JSON.stringify(errorJson(error)) : `dpaxos: ${truncateMessage(messageOf(error))}`);
    if (process.env.DPAXOS_DEBUG) console.error(error);
  }
  // What failed halfway may have left a socket or a timer that would keep the process alive.
  process.stderr.write("", () => process.exit());
}
