import { escapeInvisible, truncateMessage } from "./text.js";

export const errorCodes = [
  "INVALID_ARGUMENT",
  "LIMIT_EXCEEDED",
  "DENIED",
  "OVERLOADED",
  "CONFLICT",
  "COMPACTED",
  "CLOSED",
  "UNAVAILABLE",
  "OUTCOME_UNKNOWN",
] as const;

/** Every code but `OUTCOME_UNKNOWN` means that nothing was applied. */
export type ErrorCode = (typeof errorCodes)[number];

/** A minifier renames the classes, so the names are made from the codes: `LIMIT_EXCEEDED` gives `LimitExceededError`. */
const names = new Map(
  errorCodes.map((code) => [
    code,
    `${code.toLowerCase().replace(/(?:^|_)(.)/g, (_, first: string) => first.toUpperCase())}Error`,
  ]),
);

export interface DPaxosErrorOptions extends ErrorOptions {
  partition?: string | undefined;
}

/** The base of every error that dpaxos raises on purpose. Its message is one short line that names the cause. */
export class DPaxosError extends Error {
  readonly code: ErrorCode;
  /** The name of the partition that the failed call was for, if it was for one. The message names it too. */
  declare readonly partition?: string;

  constructor(code: ErrorCode, message: string, options?: DPaxosErrorOptions) {
    super(truncateMessage(message), options);
    this.name = names.get(code) ?? "DPaxosError";
    this.code = code;
    if (options?.partition !== undefined) this.partition = options.partition;
  }
}

/** An argument, a file or a stored value is not of the form that the call needs. */
export class InvalidArgumentError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("INVALID_ARGUMENT", message, options);
  }
}

/** A name, key, value or transaction is larger than the limit. */
export class LimitExceededError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("LIMIT_EXCEEDED", message, options);
  }
}

/** The caller may not do this. */
export class DeniedError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("DENIED", message, options);
  }
}

/** The client or the node had no room for the call before its deadline. */
export class OverloadedError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("OVERLOADED", message, options);
  }
}

/** Another caller's change stood in the way. */
export class ConflictError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("CONFLICT", message, options);
  }
}

/** The history that was asked for is no longer kept. */
export class CompactedError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("COMPACTED", message, options);
  }
}

/** The client was closed, or the call's signal aborted. */
export class ClosedError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("CLOSED", message, options);
  }
}

/** A server, or enough of a partition's nodes, could not be reached in time. */
export class UnavailableError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("UNAVAILABLE", message, options);
  }
}

/** The write may have been applied, may be applied later, or never. Read to find out. */
export class OutcomeUnknownError extends DPaxosError {
  constructor(message: string, options?: DPaxosErrorOptions) {
    super("OUTCOME_UNKNOWN", message, options);
  }
}

const classes: Record<ErrorCode, new (message: string, options?: DPaxosErrorOptions) => DPaxosError> = {
  INVALID_ARGUMENT: InvalidArgumentError,
  LIMIT_EXCEEDED: LimitExceededError,
  DENIED: DeniedError,
  OVERLOADED: OverloadedError,
  CONFLICT: ConflictError,
  COMPACTED: CompactedError,
  CLOSED: ClosedError,
  UNAVAILABLE: UnavailableError,
  OUTCOME_UNKNOWN: OutcomeUnknownError,
};

/**
 * An `OVERLOADED` error gets no stack trace. These come by the thousand when there is no CPU time to spare, a trace costs
 * more than a call that succeeds, and it would show only a timer or a socket.
 */
export function errorOf(code: ErrorCode, message: string, options?: DPaxosErrorOptions): DPaxosError {
  if (code !== "OVERLOADED") return new classes[code](message, options);
  const limit: unknown = Reflect.get(Error, "stackTraceLimit");
  Reflect.set(Error, "stackTraceLimit", 0);
  try {
    return new OverloadedError(message, options);
  } finally {
    Reflect.set(Error, "stackTraceLimit", limit);
  }
}

/** Names a partition in a message. Names are of limited length, so the name is never truncated. */
export function partitionLabel(partition: string): string {
  return `partition ${escapeInvisible(JSON.stringify(partition))}`;
}

/**
 * Adds `partition` to a `DPaxosError` that names none, in its message and as its field. Anything else is returned
 * unchanged, and so is an error of the directory, whose name is empty.
 */
export function inPartition<Thrown>(partition: string, error: Thrown): Thrown | DPaxosError {
  if (!(error instanceof DPaxosError) || error.partition !== undefined || partition === "") return error;
  const label = partitionLabel(partition);
  const message = error.message.includes(label) ? error.message : `${label}: ${error.message}`;
  return errorOf(error.code, message, "cause" in error ? { partition, cause: error.cause } : { partition });
}

/** Returns a copy of the error with its cause reworded. The message still begins with the partition's name. */
export function rewordError(error: DPaxosError, reword: (cause: string) => string, code = error.code): DPaxosError {
  const { partition = "", message } = error;
  const start = `${partitionLabel(partition)}: `;
  const cause = message.startsWith(start) ? message.slice(start.length) : message;
  return inPartition(partition, errorOf(code, reword(cause), { cause: error }));
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}
