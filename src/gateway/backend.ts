import type { Session } from "../sdk/session.js";
import type { Principal } from "./principal.js";

/** The cluster as one caller of a gateway may use it. */
export interface Caller {
  /** The name of the node that runs the gateway. */
  readonly node: string;
  readonly principal: Principal;
  /**
   * Aborts when the caller's token expires or its key is retired, with a `DeniedError` as its reason. The session's reads
   * and watches then fail with that error.
   */
  readonly ended: AbortSignal;
  /**
   * A session with the caller's rights. Its calls and watches fail with `DENIED` beyond those, also once they shrink.
   * Throws `UnavailableError` while the node cannot serve.
   */
  session(): Session;
  /** Goes on under a new token, with the watches open. Returns false if that is for another user or scope, or too late. */
  renew(principal: Principal): boolean;
  /** Call it when the request or the connection has ended. */
  close(): void;
}

/** The cluster to which a gateway, such as the HTTP API, passes its callers' requests. */
export interface Backend {
  /** Checks a signed token. Throws `DeniedError` with the cause, or `UnavailableError` if the node cannot tell. */
  verify(token: string): Promise<Principal>;
  as(principal: Principal): Caller;
  /** Adds a refusal by the gateway itself to the audit log. `user` is null if the caller is not known. */
  noteRefusal(user: string | null, cause: string): void;
  close(): void;
}
