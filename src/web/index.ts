/** The client for browsers and edge runtimes. It and what it imports use no module and no global of Node. */
export { connect, type Client } from "./client.js";
export type { Partition } from "./partition.js";
export type { Watch } from "./watch.js";
export type * from "./types.js";
export type * from "../sdk/message-operations.js";
export type * from "../sdk/transaction-types.js";
export type {
  CallOptions,
  Change,
  Check,
  Condition,
  DeleteRangeOptions,
  Entry,
  EntryList,
  ExistenceCheck,
  GetJsonOptions,
  IncrementOptions,
  JsonSchema,
  ListOptions,
  LockCheck,
  NewPartitionOptions,
  Operation,
  OperationResult,
  PartitionDescription,
  PartitionOptions,
  PutOptions,
  RangeBounds,
  RangeCheck,
  ReadOptions,
  Transaction,
  TransactOptions,
  Txn,
  TxnResult,
  Value,
  ValueCheck,
  WatchOptions,
} from "../sdk/types.js";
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
} from "../base/errors.js";
export { limits } from "../kv/limits.js";
