import type { IncomingHttpHeaders } from "node:http";
import { isIPv4 } from "node:net";
import { quote } from "../cluster/file/text.js";
import { DeniedError } from "../base/errors.js";
import { Refusal } from "./http/reply.js";
import { roleOf, type HttpRole, type Tokens } from "./tokens.js";

export interface AuthenticatorOptions {
  /** The host as it was given, and the address that it turned out to be. */
  host: string;
  boundTo: string;
  tokens: Tokens;
  isSecured: boolean;
}

const proxyHeaders = ["forwarded", "x-forwarded-for", "x-real-ip"];

function isLoopback(address: string): boolean {
  const plain = address.replace(/^::ffff:/, "");
  return address === "::1" || (isIPv4(plain) && plain.startsWith("127."));
}

/** Says who may have data from this port. With a token it asks for one; without, it is open on loopback or shut. */
export class Authenticator {
  /** Why no one gets any data here, if that is so. */
  readonly closure: string | undefined;
  readonly asksForTokens: boolean;
  readonly #options: AuthenticatorOptions;

  constructor(options: AuthenticatorOptions) {
    const { boundTo, tokens, isSecured } = options;
    this.#options = options;
    this.asksForTokens = (tokens.client ?? tokens.operator) !== undefined;
    if (this.asksForTokens || (isLoopback(boundTo) && !isSecured)) return;
    const cause = isLoopback(boundTo) ? "its cluster asks for credentials" : "it listens beyond loopback";
    this.closure =
      `this node serves only /healthz, /readyz and /metrics, as ${cause} and it has no token; ` +
      "for the API and the console, start it with --client-token-file or --operator-token-file";
  }

  /** The caller's role, if that is `needed` or above. */
  admit(headers: IncomingHttpHeaders, needed: HttpRole): HttpRole {
    if (this.closure !== undefined) throw new DeniedError(this.closure);
    const role = this.asksForTokens ? this.#roleByToken(headers) : this.#roleOnLoopback(headers);
    if (role === "client" && needed === "operator")
      throw new DeniedError("only an operator may do this, and the token is a client's");
    return role;
  }

  #roleByToken({ authorization = "" }: IncomingHttpHeaders): HttpRole {
    const token = /^Bearer +(\S+)$/i.exec(authorization)?.[1];
    const role = token === undefined ? undefined : roleOf(token, this.#options.tokens);
    if (role !== undefined) return role;
    const cause =
      token === undefined ? 'this node asks for a token; send "Authorization: Bearer TOKEN"' : "the token is wrong";
    throw new Refusal(401, "DENIED", cause, { "www-authenticate": 'Bearer realm="dpaxos"' });
  }

  /** Anyone can point a name of their own at 127.0.0.1, and their page then counts as this port's origin. */
  #roleOnLoopback(headers: IncomingHttpHeaders): HttpRole {
    const { host = "" } = headers;
    const name = host
      .toLowerCase()
      .replace(/:\d*$/, "")
      .replace(/^\[(.*)\]$/, "$1");
    if (name !== "localhost" && name !== this.#options.host.toLowerCase() && !isLoopback(name)) {
      throw new DeniedError(
        `without a token this node answers to localhost and loopback addresses, and not to the host ${quote(host)}`,
      );
    }
    if (proxyHeaders.some((header) => header in headers))
      throw new DeniedError("this request came through a proxy; give the node a token to serve beyond its machine");
    return "operator";
  }
}

/** Browsers say where a request comes from, and no page can change what they say. Other callers say nothing. */
export function checkOrigin({ "sec-fetch-site": site, origin, host = "" }: IncomingHttpHeaders): void {
  const isOwn =
    site === undefined
      ? origin === undefined || ["http", "https"].some((scheme) => origin === `${scheme}://${host}`)
      : site === "same-origin" || site === "none";
  if (!isOwn) throw new DeniedError("a page from another origin may not use this node; call it from a server");
}
