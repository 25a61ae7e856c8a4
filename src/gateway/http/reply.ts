/** Replies, and how errors become statuses and JSON bodies. */
import { DPaxosError, errorCodes, messageOf, partitionLabel, type ErrorCode } from "../../base/errors.js";
import { truncateMessage } from "../../base/text.js";

export const httpErrorCodes = [...errorCodes, "NOT_FOUND", "INTERNAL"] as const;
type HttpErrorCode = (typeof httpErrorCodes)[number];
type HeaderFields = Record<string, string>;

export interface Reply {
  status: number;
  headers?: HeaderFields;
  body?: string | Uint8Array;
}

/**
 * An error with its HTTP status and headers, for cases where the status that its code implies is not precise enough.
 */
export class HttpError extends Error {
  readonly status: number;
  readonly code: HttpErrorCode;
  readonly headers: HeaderFields;

  constructor(status: number, code: HttpErrorCode, message: string, headers: HeaderFields = {}) {
    super(truncateMessage(message));
    this.status = status;
    this.code = code;
    this.headers = headers;
  }
}

/** The status for each error code. Only an unknown outcome has 504, which a proxy also sends when it does not know. */
const statuses: Record<ErrorCode, number> = {
  INVALID_ARGUMENT: 400,
  DENIED: 403,
  CONFLICT: 409,
  COMPACTED: 410,
  LIMIT_EXCEEDED: 413,
  OVERLOADED: 429,
  CLOSED: 503,
  UNAVAILABLE: 503,
  OUTCOME_UNKNOWN: 504,
};

/**
 * Sent with every response, so that a browser neither runs nor caches a stored value, nor gives it to another origin.
 */
export const securityHeaders: HeaderFields = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'; sandbox",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
};

export function json(value: unknown, headers: HeaderFields = {}, status = 200): Reply {
  return { status, headers: { "content-type": "application/json", ...headers }, body: `${JSON.stringify(value)}\n` };
}

export function isExpectedError(error: unknown): error is HttpError | DPaxosError {
  return error instanceof HttpError || error instanceof DPaxosError;
}

/** Converts any error. An unexpected one in a request that may have written becomes `OUTCOME_UNKNOWN`. */
export function toHttpError(error: unknown, mayHaveWritten: boolean): HttpError {
  if (error instanceof HttpError) return error;
  if (!(error instanceof DPaxosError))
    return new HttpError(500, mayHaveWritten ? "OUTCOME_UNKNOWN" : "INTERNAL", `the node failed: ${messageOf(error)}`);
  const status = statuses[error.code];
  return new HttpError(
    status,
    error.code,
    error.message,
    status === 429 || status === 503 ? { "retry-after": "1" } : {},
  );
}

/** The body of an error. If the request was for one partition, both the message and a field name it. */
export function errorJson({ code, message }: HttpError, partition: string | undefined): object {
  if (partition === undefined) return { code, message };
  const label = partitionLabel(partition);
  return { code, message: message.includes(label) ? message : `${label}: ${message}`, partition };
}

export function errorReply(httpError: HttpError, partition: string | undefined): Reply {
  return json(errorJson(httpError, partition), httpError.headers, httpError.status);
}

export function wrongMethod(method: string, allowed: string[]): HttpError {
  const allow = allowed.join(", ");
  return new HttpError(405, "INVALID_ARGUMENT", `this path takes ${allow}, and no ${method}`, { allow });
}
