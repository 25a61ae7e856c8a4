/** `If-Match` and `If-None-Match` as RFC 9110 defines them. A key's entity tag is its revision. */
import type { IncomingHttpHeaders } from "node:http";
import { quote } from "../../base/text.js";
import { InvalidArgumentError } from "../../base/errors.js";
import { HttpError } from "./reply.js";

type EntityTags = "*" | { text: string; isWeak: boolean }[];

export function etagOf(revision: number): { etag: string } {
  return { etag: `"${revision}"` };
}

/** Parses a header's entity tags. A revision without quotes is accepted too, since a shell easily strips them. */
function parseTags(header: string, value: string | undefined): EntityTags | undefined {
  if (value === undefined || value === "*") return value;
  const matches = [...value.matchAll(/[ \t,]*(?:(W\/)?"([^"\s]*)"|(\d+))[ \t]*(?:,[ \t,]*|$)/gy)];
  if (value === "" || matches.map(([whole]) => whole).join("") !== value)
    throw new InvalidArgumentError(`${header} must be * or revisions in quotes, such as "7", not ${quote(value)}`);
  return matches.map(([, weak, quoted, bare]) => ({ text: quoted ?? bare ?? "", isWeak: weak !== undefined }));
}

function matchesTags(tags: EntityTags, revision: number, mayBeWeak: boolean): boolean {
  if (revision === 0) return false;
  return tags === "*" || tags.some(({ text, isWeak }) => text === String(revision) && (mayBeWeak || !isWeak));
}

/** The preconditions of one request. Revision 0 stands for a key that is absent. */
export class Conditions {
  readonly #match: EntityTags | undefined;
  readonly #noneMatch: EntityTags | undefined;

  constructor(headers: IncomingHttpHeaders) {
    this.#match = parseTags("If-Match", headers["if-match"]);
    this.#noneMatch = parseTags("If-None-Match", headers["if-none-match"]);
  }

  get isUnconditional(): boolean {
    return this.#match === undefined && this.#noneMatch === undefined;
  }

  /** The only revision at which the conditions hold, if there is exactly one. A write then needs no read before it. */
  get onlyRevision(): number | undefined {
    if (this.#match === undefined) return this.#noneMatch === "*" ? 0 : undefined;
    const revision = this.#match !== "*" && this.#match.length === 1 ? Number(this.#match[0]?.text) : NaN;
    const holds = Number.isSafeInteger(revision) && revision > 0 && this.failingAt(revision) === undefined;
    return holds ? revision : undefined;
  }

  failingAt(revision: number): "If-Match" | "If-None-Match" | undefined {
    if (this.#match !== undefined && !matchesTags(this.#match, revision, false)) return "If-Match";
    return this.#noneMatch !== undefined && matchesTags(this.#noneMatch, revision, true) ? "If-None-Match" : undefined;
  }
}

export function stateAt(revision: number): string {
  return revision === 0 ? "is absent" : `is at revision ${revision}`;
}

/**
 * The 412 error. For a write without an idempotency key it warns that a proxy may have sent the same request before, which may be why the
 * condition fails now.
 */
export function preconditionFailed(header: string, state: string, mayRepeat: boolean): HttpError {
  const retryWarning =
    "; this request changed nothing, but if you or a proxy sent it before, that one may have been applied";
  return new HttpError(412, "CONFLICT", `${header} does not hold, as the key ${state}${mayRepeat ? retryWarning : ""}`);
}
