/** The times and sizes that trade speed against cost. None bears on safety, and nodes need not agree on them. */
export interface Tuning {
  /** How often a node sends a heartbeat to its zone, and checks the timers of its loaded partitions. */
  heartbeatMs: number;
  /** Other zones get one heartbeat in this many. */
  remoteHeartbeatEvery: number;
  /** How long a node of the same zone may be silent before it counts as down, and how long its support lasts. */
  downAfterMs: number;
  /** How long a commit may take before the node counts itself as down. */
  diskStuckMs: number;
  /** How long an election, or a leader's round, may go without progress before it is given up. */
  giveUpMs: number;
  /** How long a handoff or a move may go without progress before it is undone. */
  stallMs: number;
  /** How long a partition stays in memory after its last request or message. It costs no time while it waits. */
  idleMs: number;
  /** How long a node waits, after its start and at least after each pass, before it scrubs its copies. */
  scrubPauseMs: number;
  /** A lease lasts this long plus three round trips to the write quorum. */
  leaseBaseMs: number;

  slotsInFlightMax: number;
  bytesInFlightMax: number;
  batchBytesMax: number;
  /**
   * About how much work (`WorkCounter.cost`) one partition may apply or read in one turn of the node's event loop (rule
   * 22). A leader may have twice as much in flight.
   */
  turnCostMax: number;
  /** How much log is applied, at most, before the state is written and the log trimmed. */
  checkpointBytes: number;
  /**
   * The same limit for all loaded partitions together, since state that is not written yet stays in memory. It leaves out
   * the slots that `nodeLogBytes` bounds: those in the shared log that change about as many bytes as they have.
   */
  nodeCheckpointBytes: number;
  /** A busy partition keeps at least this much log for followers that lag; less as its checkpoints get smaller. */
  logBytesMin: number;
  /** The node's shared log keeps at most this many bytes of recent slots, and none for longer than this. */
  nodeLogBytes: number;
  nodeLogMs: number;
  /** How many bytes one message of a snapshot carries. */
  chunkBytes: number;
  /** A message to another zone that is larger than this is paced, in fragments of `fragmentBytes`. */
  bulkBytes: number;
  fragmentBytes: number;
  /** How many client sessions a partition keeps. */
  clientsMax: number;

  /** Bounds on the requests that wait at one partition, and at the whole node. */
  partitionCallsMax: number;
  partitionBytesMax: number;
  nodeCallsMax: number;
  nodeBytesMax: number;
  loadedPartitionsMax: number;
  /** A node that is behind still takes calls for this many partitions at once. */
  busyPartitionsMin: number;
  /** The rebalancer visits this many partitions at once. It also scales the pages and the queue of a node's sweep. */
  rebalanceConcurrency: number;

  /** How long a leader holds a watch that has nothing to report. */
  watchHoldMs: number;
  /** About how much memory a node's subscriptions may take. Further watches are held as requests. */
  subscriptionBytesMax: number;
  /** A partition keeps at least this much of its latest changes for watchers. */
  historyBytes: number;
}

const mebibyte = 1024 * 1024;

export const defaultTuning: Tuning = {
  heartbeatMs: 150,
  remoteHeartbeatEvery: 7,
  downAfterMs: 500,
  diskStuckMs: 2000,
  giveUpMs: 3000,
  stallMs: 5000,
  idleMs: 60_000,
  scrubPauseMs: 60_000,
  leaseBaseMs: 300,
  slotsInFlightMax: 16,
  bytesInFlightMax: 8 * mebibyte,
  batchBytesMax: mebibyte,
  turnCostMax: 8 * mebibyte,
  checkpointBytes: 4 * mebibyte,
  nodeCheckpointBytes: 64 * mebibyte,
  logBytesMin: 2 * mebibyte,
  nodeLogBytes: 96 * mebibyte,
  nodeLogMs: 60_000,
  chunkBytes: 0.75 * mebibyte,
  bulkBytes: 2048,
  fragmentBytes: 16 * 1024,
  clientsMax: 4096,
  partitionCallsMax: 8192,
  partitionBytesMax: 24 * mebibyte,
  nodeCallsMax: 32_768,
  nodeBytesMax: 96 * mebibyte,
  loadedPartitionsMax: 150_000,
  busyPartitionsMin: 128,
  rebalanceConcurrency: 64,

  watchHoldMs: 5000,
  subscriptionBytesMax: 128 * mebibyte,
  historyBytes: 4 * mebibyte,
};
