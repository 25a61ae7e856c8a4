/** The SDK. It loads neither LMDB nor the server. */
export { connect, type Client } from "./client/client.js";
export type { Partition } from "./client/partition.js";
export type { Group } from "./client/group.js";
export type { Lock } from "./client/lock.js";
export type { Watch } from "./client/watch.js";
export type * from "./client/types.js";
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
} from "./errors.js";
export { limits } from "./kv/limits.js";
