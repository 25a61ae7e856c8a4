import type { Session } from "../sdk/session.js";

/** The cluster to which a gateway, such as the HTTP API, passes its callers' requests. */
export interface Backend {
  /** The name of the node that runs the gateway. */
  readonly node: string;
  /**
   * A session with an operator's rights, so the gateway must check the caller's role first. Throws
   * `UnavailableError` while the node cannot serve.
   */
  session(): Session;
  close(): void;
}
