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

/** The base of every error that dpaxos raises on purpose. Its message is one line that names the cause. */
export class DPaxosError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** An argument, a file or a stored value is not of the form that the call needs. */
export class InvalidArgumentError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("INVALID_ARGUMENT", message, options);
  }
}

/** A name, key, value or transaction is larger than the limit. */
export class LimitExceededError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("LIMIT_EXCEEDED", message, options);
  }
}

/** The caller may not do this. */
export class DeniedError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("DENIED", message, options);
  }
}

/** The client or the node had no room for the call before its deadline. */
export class OverloadedError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("OVERLOADED", message, options);
  }
}

/** Another caller's change stood in the way. */
export class ConflictError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("CONFLICT", message, options);
  }
}

/** The history that was asked for is no longer kept. */
export class CompactedError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("COMPACTED", message, options);
  }
}

/** The client was closed, or the call's signal aborted. */
export class ClosedError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("CLOSED", message, options);
  }
}

/** A server, or enough of a partition's nodes, could not be reached in time. */
export class UnavailableError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("UNAVAILABLE", message, options);
  }
}

/** The write may have been applied, may be applied later, or never. Read to find out. */
export class OutcomeUnknownError extends DPaxosError {
  constructor(message: string, options?: ErrorOptions) {
    super("OUTCOME_UNKNOWN", message, options);
  }
}

const classes: Record<ErrorCode, new (message: string, options?: ErrorOptions) => DPaxosError> = {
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

export function errorOf(code: ErrorCode, message: string, options?: ErrorOptions): DPaxosError {
  return new classes[code](message, options);
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
