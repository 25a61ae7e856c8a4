import type { Logger } from "../../base/environment.js";
import type { Member } from "../../node/member.js";
import type { Authenticator } from "../authentication.js";
import type { Backend } from "../backend.js";
import type { Address } from "../http/listener.js";
import type { Quota } from "../limits.js";
import type { BlockedClients } from "./blocking/blocked-clients.js";
import type { SharedRequests } from "./execution/shared-requests.js";
import type { RedisLimits } from "./port-limits.js";
import type { Channels } from "./pubsub/channels.js";
import type { RedisStats } from "./stats.js";

/** What the connections of one Redis port share. `C` is the type of their clients, for those who look at them. */
export interface RedisHost<C = unknown> {
  readonly name: string;
  readonly logger: Logger;
  readonly limits: RedisLimits;
  readonly quotas: Record<"input" | "output", Quota>;
  /** The address that cluster clients are given. */
  readonly advertised: Address;
  readonly hasTls: boolean;
  /** Whether a connection is an operator's without `AUTH`. */
  readonly isOpen: boolean;
  readonly authenticator: Authenticator;
  readonly backend: Backend;
  /** By id, which is the order of their arrival. */
  readonly clients: Map<number, C>;
  readonly channels: Channels;
  readonly blocked: BlockedClients;
  readonly sharedRequests: SharedRequests;
  readonly stats: RedisStats;
  member(): Member | undefined;
  /** Why clients should use another node, if they should. */
  problem(): string | null;
}
