/** `If-Match` and `If-None-Match` as RFC 9110 has them, where a key's entity tag is its revision. */
import type { IncomingHttpHeaders } from "node:http";
import { quote } from "../../base/text.js";
import { InvalidArgumentError } from "../../base/errors.js";
import { Refusal } from "./reply.js";

type Tags = "*" | { text: string; isWeak: boolean }[];

export function etagOf(revision: number): { etag: string } {
  return { etag: `"${revision}"` };
}

/** A shell easily eats the quotes, so a bare revision counts too. */
function parseTags(header: string, value: string | undefined): Tags | undefined {
  if (value === undefined || value === "*") return value;
  const matches = [...value.matchAll(/[ \t,]*(?:(W\/)?"([^"\s]*)"|(\d+))[ \t]*(?:,[ \t,]*|$)/gy)];
  if (value === "" || matches.map(([whole]) => whole).join("") !== value)
    throw new InvalidArgumentError(`${header} must be * or revisions in quotes, such as "7", not ${quote(value)}`);
  return matches.map(([, weak, quoted, bare]) => ({ text: quoted ?? bare ?? "", isWeak: weak !== undefined }));
}

function lists(tags: Tags, revision: number, mayBeWeak: boolean): boolean {
  if (revision === 0) return false;
  return tags === "*" || tags.some(({ text, isWeak }) => text === String(revision) && (mayBeWeak || !isWeak));
}

/** Throughout, revision 0 stands for a key that is absent. */
export class Conditions {
  readonly #match: Tags | undefined;
  readonly #noneMatch: Tags | undefined;

  constructor(headers: IncomingHttpHeaders) {
    this.#match = parseTags("If-Match", headers["if-match"]);
    this.#noneMatch = parseTags("If-None-Match", headers["if-none-match"]);
  }

  get areNone(): boolean {
    return this.#match === undefined && this.#noneMatch === undefined;
  }

  /** The one revision at which they hold, if there is just one. A write then needs no read before it. */
  get onlyRevision(): number | undefined {
    if (this.#match === undefined) return this.#noneMatch === "*" ? 0 : undefined;
    const revision = this.#match !== "*" && this.#match.length === 1 ? Number(this.#match[0]?.text) : NaN;
    const holds = Number.isSafeInteger(revision) && revision > 0 && this.failingAt(revision) === undefined;
    return holds ? revision : undefined;
  }

  failingAt(revision: number): "If-Match" | "If-None-Match" | undefined {
    if (this.#match !== undefined && !lists(this.#match, revision, false)) return "If-Match";
    return this.#noneMatch !== undefined && lists(this.#noneMatch, revision, true) ? "If-None-Match" : undefined;
  }
}

/** A proxy may have sent the same write before, and that may be the very reason why its condition fails now. */
export function preconditionFailed(header: string, state: string, isWrite = true): Refusal {
  const doubt = "; this request changed nothing, but if you or a proxy sent it before, that one may have been applied";
  return new Refusal(412, "CONFLICT", `${header} does not hold, as the key ${state}${isWrite ? doubt : ""}`);
}
