import type { Logger } from "../../base/environment.js";
import type { Authenticator } from "../authentication.js";
import type { Backend } from "../backend.js";
import type { GatewayLimits, Quotas } from "../limits.js";

/** What the WebSockets need of their node. */
export interface SocketNode {
  logger: Logger;
  /** Why the node is not ready, if it is not. */
  problem(): string | null;
  /** Whether it has peers and hears none of them. It can then serve only the partitions that it holds alone. */
  isCutOff(): boolean;
  /** Counts a request that the gateway has rejected itself. Every other is counted by the node that answers it. */
  countRejection(request: string, answer: "overloaded" | "unavailable"): void;
}

/** What the WebSockets share with the rest of their HTTP port. */
export interface SocketHost {
  readonly node: SocketNode;
  readonly limits: GatewayLimits;
  readonly quotas: Quotas;
  readonly authenticator: Authenticator;
  /** The origins whose pages may connect, apart from the port's own. */
  readonly origins: ReadonlySet<string>;
  readonly openBackend: () => Promise<Backend>;
}
