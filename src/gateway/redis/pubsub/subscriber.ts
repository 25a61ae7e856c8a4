import type { ByteString } from "../../../base/byte-string.js";
import type { Principal } from "../../principal.js";
import type { Protocol } from "../resp/encoder.js";
import type { DropReason } from "../stats.js";

export const subscriptionKinds = ["channel", "pattern", "shard"] as const;
export type SubscriptionKind = (typeof subscriptionKinds)[number];

/** What the channels need of a client. */
export interface Subscriber {
  readonly subscriptions: Record<SubscriptionKind, Set<ByteString>>;
  readonly subscriptionCount: number;
  readonly protocol: Protocol;
  readonly principal: Principal | undefined;
  readonly loginProblem: string | undefined;
  readonly link: { push(frame: ByteString): void; drop(reason: DropReason): void };
}
