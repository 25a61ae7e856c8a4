/** Lets the pages of listed origins use the API (CORS). A page sends its token itself, so no cookie is ever allowed. */
import { InvalidArgumentError } from "../../base/errors.js";
import { quote } from "../../base/text.js";
import type { HttpExchange } from "./exchange.js";
import type { Reply } from "./reply.js";

const preflightHeaders = {
  "access-control-allow-methods": "GET, HEAD, PUT, POST, DELETE",
  "access-control-allow-headers":
    "authorization, content-type, idempotency-key, if-match, if-none-match, last-event-id",
  "access-control-max-age": "7200",
};

/** Returns the origin as a browser sends it: in lower case, and with no default port and no slash at the end. */
export function parseOrigin(text: string): string {
  const url = /^[a-z][a-z\d+.-]*:\/\/[^/?#@*\s]+\/?$/i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  // `url.origin` would be "null" for the schemes that phone apps use, such as capacitor://localhost.
  if (url && url.protocol !== "file:") return `${url.protocol}//${url.host}`.toLowerCase();
  throw new InvalidArgumentError(
    `an origin for CORS must be like https://app.example, with no path and no "*", not ${quote(text)}`,
  );
}

/** Whether the request is for the API, and from a page of one of `origins`. If so, the page may read the response. */
export function allowOrigin({ request, response, path }: HttpExchange, origins: ReadonlySet<string>): boolean {
  const { origin } = request.headers;
  if (origin === undefined || !origins.has(origin) || !(path.startsWith("/v1/") || path === "/readyz")) return false;
  response.setHeader("access-control-allow-origin", origin);
  response.setHeader("access-control-expose-headers", "etag, retry-after, www-authenticate, dpaxos-ttl-ms");
  response.setHeader("vary", "origin");
  return true;
}

/** The answer to the request with which a browser asks what it may send. Undefined for any other request. */
export function preflightReply({ method, request }: HttpExchange): Reply | undefined {
  const isPreflight = method === "OPTIONS" && "access-control-request-method" in request.headers;
  return isPreflight ? { status: 204, headers: preflightHeaders } : undefined;
}
