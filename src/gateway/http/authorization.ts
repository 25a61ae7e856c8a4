/** Decides from a request's headers whether it may be served, and in which role. */
import type { IncomingHttpHeaders } from "node:http";
import { DeniedError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import { checkRole, type Authenticator } from "../authentication.js";
import type { CallerRole } from "../tokens.js";
import { HttpError } from "./reply.js";

const proxyHeaders = ["forwarded", "x-forwarded-for", "x-real-ip"];

/** Returns the caller's role. Throws unless that is `needed` or a higher one. */
export function authorize(authenticator: Authenticator, headers: IncomingHttpHeaders, needed: CallerRole): CallerRole {
  authenticator.checkEnabled();
  const role = authenticator.requiresToken
    ? roleByToken(authenticator, headers)
    : roleOnLoopback(authenticator, headers);
  checkRole(role, needed);
  return role;
}

function roleByToken(authenticator: Authenticator, { authorization = "" }: IncomingHttpHeaders): CallerRole {
  const token = /^Bearer +(\S+)$/i.exec(authorization)?.[1];
  const role = token === undefined ? undefined : authenticator.roleOfToken(token);
  if (role !== undefined) return role;
  const cause =
    token === undefined ? 'this node asks for a token; send "Authorization: Bearer TOKEN"' : "the token is wrong";
  throw new HttpError(401, "DENIED", cause, { "www-authenticate": 'Bearer realm="dpaxos"' });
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
  if (!isOwn) throw new DeniedError("a page from another origin may not use this node; call it from a server");
}
