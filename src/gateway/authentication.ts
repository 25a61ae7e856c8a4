import { isIPv4 } from "node:net";
import { DeniedError } from "../base/errors.js";
import { roleOf, type CallerRole, type Tokens } from "./tokens.js";

export interface AuthenticatorOptions {
  /** The host as it was configured, and the address to which the port is bound. */
  host: string;
  boundTo: string;
  tokens: Tokens;
  isSecured: boolean;
}

function isLoopback(address: string): boolean {
  const plain = address.replace(/^::ffff:/, "");
  return address === "::1" || (isIPv4(plain) && plain.startsWith("127."));
}

/**
 * Decides who may read and write through a port. With tokens configured, every caller needs one. Without, the port is
 * open if it is on loopback and the cluster is not secured, and otherwise serves no data.
 */
export class Authenticator {
  /** Why the port serves no data, if that is so. */
  readonly disabledReason: string | undefined;
  readonly requiresToken: boolean;
  readonly #options: AuthenticatorOptions;

  constructor(options: AuthenticatorOptions) {
    const { boundTo, tokens, isSecured } = options;
    this.#options = options;
    this.requiresToken = (tokens.client ?? tokens.operator) !== undefined;
    if (this.requiresToken || (isLoopback(boundTo) && !isSecured)) return;
    const cause = isLoopback(boundTo) ? "its cluster asks for credentials" : "it listens beyond loopback";
    this.disabledReason =
      `this node serves only /healthz, /readyz and /metrics, as ${cause} and it has no token; ` +
      "for the API and the console, start it with --client-token-file or --operator-token-file";
  }

  /** Throws if this port serves no data at all. */
  checkEnabled(): void {
    if (this.disabledReason !== undefined) throw new DeniedError(this.disabledReason);
  }

  /** The role that `token` grants, or undefined if it is wrong. */
  roleOfToken(token: string): CallerRole | undefined {
    return roleOf(token, this.#options.tokens);
  }

  /** Whether a host name, in lower case, is `localhost`, a loopback address or the name that the port was given. */
  isLocalName(name: string): boolean {
    return name === "localhost" || name === this.#options.host.toLowerCase() || isLoopback(name);
  }
}

/** Throws unless `role` is `needed` or a higher one. */
export function checkRole(role: CallerRole, needed: CallerRole): void {
  if (role === "client" && needed === "operator")
    throw new DeniedError("only an operator may do this, and the token is a client's");
}
