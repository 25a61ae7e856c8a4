/** Decides from a request's headers whether it may be served, and as whom. */
import type { IncomingHttpHeaders } from "node:http";
import { DeniedError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { looksSigned } from "../../security/signed-tokens.js";
import type { Authenticator } from "../authentication.js";
import type { Backend } from "../backend.js";
import { principalOfRole, type Principal } from "../principal.js";
import type { CallerRole } from "../tokens.js";
import { HttpError } from "./reply.js";

const proxyHeaders = ["forwarded", "x-forwarded-for", "x-real-ip"];

const challenge = { "www-authenticate": 'Bearer realm="dpaxos"' };

/** Returns who the caller is. Throws unless its role is `needed` or a higher one. */
export async function authorize(
  authenticator: Authenticator,
  headers: IncomingHttpHeaders,
  needed: CallerRole,
  openBackend: () => Promise<Backend>,
): Promise<Principal> {
  const principal = await identify(authenticator, headers, openBackend);
  if (principal.role === "operator" || needed === "client") return principal;
  const cause = "only an operator may do this, and the token is a client's";
  (await openBackend()).noteRefusal(principal.user, cause);
  throw new DeniedError(cause);
}

async function identify(
  authenticator: Authenticator,
  headers: IncomingHttpHeaders,
  openBackend: () => Promise<Backend>,
): Promise<Principal> {
  const token = /^Bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1];
  // A signed token counts at any port. Its holder must never be taken for a local operator.
  if (token === undefined || !looksSigned(token)) {
    authenticator.checkEnabled();
    if (!authenticator.requiresToken) return principalOfRole[roleOnLoopback(authenticator, headers)];
  }
  if (token === undefined)
    throw new HttpError(401, "DENIED", 'this node asks for a token; send "Authorization: Bearer TOKEN"', challenge);
  try {
    return await authenticator.authenticate(token, openBackend);
  } catch (error) {
    throw error instanceof DeniedError ? new HttpError(401, "DENIED", error.message, challenge) : error;
  }
}

/**
 * Without tokens, every local caller is an operator. The `Host` header is checked against DNS rebinding: anyone can
 * point a name of their own at 127.0.0.1, and a browser then takes their page for this port's origin.
 */
function roleOnLoopback(authenticator: Authenticator, headers: IncomingHttpHeaders): CallerRole {
  const { host = "" } = headers;
  const name = host
    .toLowerCase()
    .replace(/:\d*$/, "")
    .replace(/^\[(.*)\]$/, "$1");
  if (!authenticator.isLocalName(name)) {
    throw new DeniedError(
      `without a token this node answers to localhost and loopback addresses, and not to the host ${quote(host)}`,
    );
  }
  if (proxyHeaders.some((header) => header in headers))
    throw new DeniedError("this request came through a proxy; give the node a token to serve beyond its machine");
  return "operator";
}

/**
 * Throws for a request from a page of another origin. Browsers send these headers, and no page can forge them. Other
 * callers send neither.
 */
export function checkOrigin({ "sec-fetch-site": site, origin, host = "" }: IncomingHttpHeaders): void {
  const isOwn =
    site === undefined
      ? origin === undefined || ["http", "https"].some((scheme) => origin === `${scheme}://${host}`)
      : site === "same-origin" || site === "none";
  if (!isOwn) throw new DeniedError("a page from another origin may not use this node; list it with --cors");
}
