/** The SDK. It loads neither LMDB nor the server. */
export { connect, type Client } from "./sdk/client.js";
export type { Partition } from "./sdk/partition.js";
export type { Group } from "./sdk/recipes/group.js";
export type { Lock } from "./sdk/recipes/lock.js";
export type { Feed } from "./sdk/feeds/feed.js";
export type * from "./sdk/feeds/types.js";
export type { Watch } from "./sdk/watch.js";
export type { QueueConsumer } from "./sdk/queues/consumer.js";
export type * from "./sdk/message-operations.js";
export type * from "./sdk/queue-types.js";
export type * from "./sdk/transaction-types.js";
export type * from "./sdk/types.js";
export {
  ClosedError,
  CompactedError,
  ConflictError,
  DeniedError,
  DPaxosError,
  InvalidArgumentError,
  LimitExceededError,
  OutcomeUnknownError,
  OverloadedError,
  UnavailableError,
  type ErrorCode,
} from "./base/errors.js";
export { limits } from "./kv/limits.js";
