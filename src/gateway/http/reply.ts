import { DPaxosError, errorCodes, messageOf, partitionLabel, type ErrorCode } from "../../base/errors.js";
import { truncateMessage } from "../../base/text.js";

export const httpErrorCodes = [...errorCodes, "NOT_FOUND", "INTERNAL"] as const;
type HttpErrorCode = (typeof httpErrorCodes)[number];
type Fields = Record<string, string>;

export interface Reply {
  status: number;
  headers?: Fields;
  body?: string | Uint8Array;
}

/** An error for which HTTP has a closer status than its code's, or headers. */
export class Refusal extends Error {
  readonly status: number;
  readonly code: HttpErrorCode;
  readonly headers: Fields;

  constructor(status: number, code: HttpErrorCode, message: string, headers: Fields = {}) {
    super(truncateMessage(message));
    this.status = status;
    this.code = code;
    this.headers = headers;
  }
}

/** Only an unknown outcome has 504, which is also what a proxy says when it does not know. */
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

/** Every answer has these. A browser then runs no stored value, keeps none, and gives none to another origin. */
export const guardHeaders: Fields = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'; sandbox",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
};

export function json(value: unknown, headers: Fields = {}, status = 200): Reply {
  return { status, headers: { "content-type": "application/json", ...headers }, body: `${JSON.stringify(value)}\n` };
}

export function isForeseen(error: unknown): error is Refusal | DPaxosError {
  return error instanceof Refusal || error instanceof DPaxosError;
}

/** After a fault of the node's own, no one can say that a write was not applied. */
export function refusalOf(error: unknown, mayHaveWritten: boolean): Refusal {
  if (error instanceof Refusal) return error;
  if (!(error instanceof DPaxosError))
    return new Refusal(500, mayHaveWritten ? "OUTCOME_UNKNOWN" : "INTERNAL", `the node failed: ${messageOf(error)}`);
  const status = statuses[error.code];
  return new Refusal(status, error.code, error.message, status === 429 || status === 503 ? { "retry-after": "1" } : {});
}

/** An error of a request for one partition names that, in its message and as a field. */
export function errorJson({ code, message }: Refusal, partition: string | undefined): object {
  if (partition === undefined) return { code, message };
  const label = partitionLabel(partition);
  return { code, message: message.includes(label) ? message : `${label}: ${message}`, partition };
}

export function replyOf(refusal: Refusal, partition: string | undefined): Reply {
  return json(errorJson(refusal, partition), refusal.headers, refusal.status);
}

export function wrongMethod(method: string, allowed: string[]): Refusal {
  const allow = allowed.join(", ");
  return new Refusal(405, "INVALID_ARGUMENT", `this path takes ${allow}, and no ${method}`, { allow });
}
