import { isIPv4 } from "node:net";
import { DeniedError } from "../base/errors.js";
import { roleOf, type HttpRole, type Tokens } from "./tokens.js";

export interface AuthenticatorOptions {
  /** The host as it was given, and the address that it turned out to be. */
  host: string;
  boundTo: string;
  tokens: Tokens;
  isSecured: boolean;
}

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

  /** Throws if this port serves no data at all. */
  checkEnabled(): void {
    if (this.closure !== undefined) throw new DeniedError(this.closure);
  }

  /** The role that `token` grants, or undefined if it is wrong. */
  roleOfToken(token: string): HttpRole | undefined {
    return roleOf(token, this.#options.tokens);
  }

  /** Whether a host name, in lower case, is `localhost`, a loopback address or the name that the port was given. */
  isLocalName(name: string): boolean {
    return name === "localhost" || name === this.#options.host.toLowerCase() || isLoopback(name);
  }
}

/** Throws unless `role` is `needed` or a higher one. */
export function checkRole(role: HttpRole, needed: HttpRole): void {
  if (role === "client" && needed === "operator")
    throw new DeniedError("only an operator may do this, and the token is a client's");
}
