import { isIPv4 } from "node:net";
import { DeniedError } from "../base/errors.js";
import { looksSigned } from "../security/signed-tokens.js";
import type { Backend } from "./backend.js";
import { principalOfRole, type Principal } from "./principal.js";
import { roleOf, type Tokens } from "./tokens.js";

export interface AuthenticatorOptions {
  /** The host as it was configured, and the address to which the port is bound. */
  host: string;
  boundTo: string;
  tokens: Tokens;
  isSecured: boolean;
}

export function isLoopback(address: string): boolean {
  const plain = address.replace(/^::ffff:/, "");
  return address === "::1" || (isIPv4(plain) && plain.startsWith("127."));
}

/**
 * Decides who may read and write through a port. With tokens configured, every caller needs one. Without, the port is
 * open if it is on loopback and the cluster is not secured, and otherwise serves only those with a signed token.
 */
export class Authenticator {
  /** Why the port serves no data without a signed token, if that is so. */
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

  /** Throws if this port serves only callers with a signed token. */
  checkEnabled(): void {
    if (this.disabledReason !== undefined) throw new DeniedError(this.disabledReason);
  }

  /**
   * Who has `token`: one of the two that the node was started with, or one that the cluster has signed. Throws
   * `DeniedError` with the cause, or `UnavailableError` if the node cannot tell yet.
   */
  async authenticate(token: string, openBackend: () => Promise<Backend>): Promise<Principal> {
    const isSigned = looksSigned(token);
    const role = this.requiresToken ? roleOf(token, this.#options.tokens) : undefined;
    if (role !== undefined) return principalOfRole[role];
    const backend = await openBackend();
    try {
      if (isSigned) return await backend.verify(token);
      throw new DeniedError("the token is wrong");
    } catch (error) {
      if (error instanceof DeniedError) backend.noteRefusal(null, error.message);
      throw error;
    }
  }

  /** Whether a host name, in lower case, is `localhost`, a loopback address or the name that the port was given. */
  isLocalName(name: string): boolean {
    return name === "localhost" || name === this.#options.host.toLowerCase() || isLoopback(name);
  }
}
