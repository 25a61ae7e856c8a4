const mebibyte = 1024 * 1024;

/** The limits that keep a Redis port's clients, however many and however slow, from exhausting a node. */
export const defaultRedisLimits = {
  /** A new connection takes the place of the oldest that has not authenticated, if there is one. */
  connectionsMax: 10_000,
  handshakesMax: 1024,
  handshakeMs: 5000,
  /** The commands of one connection that are under way, and their bytes. */
  pipelinedMax: 256,
  pipelinedBytesMax: 4 * mebibyte,
  /** A connection that cannot go on is not read while it has this much input waiting. */
  unreadBytesMax: mebibyte,
  /** A connection's commands wait while this much is unsent. Some clients send a whole pipeline before they read. */
  unsentBytesMax: 32 * mebibyte,
  /** A subscriber for which this much is unsent is disconnected. */
  subscriberBytesMax: 8 * mebibyte,
  /** The input and the output of all connections. A connection may always have `smallBytes` of each. */
  inputBytesMax: 128 * mebibyte,
  outputBytesMax: 256 * mebibyte,
  smallBytes: 64 * 1024,
  /** A client that takes none of its replies for this long is disconnected, as is one that stops within a large command. */
  stallMs: 30_000,
  /** How long a node that stops waits for the commands under way. */
  drainMs: 2000,
  /** The commands of a `MULTI` block with its watched keys. */
  transactionBytesMax: 8 * mebibyte,
  channelBytesMax: 1024,
  patternBytesMax: 256,
  messageBytesMax: mebibyte,
  subscriptionsPerConnectionMax: 65_536,
  subscriptionsMax: 262_144,
  /** Each is tried on every message. */
  patternsMax: 4096,
  /** Publishers are slowed to this rate, as their messages share a connection with the node's commits. */
  publishedBytesPerSecond: 32 * mebibyte,
  /** A message that would have to wait longer, for that rate or for its user's, is refused. */
  publishWaitMsMax: 2000,
  /** The keys on which one client blocks, and those of all blocked clients. */
  blockedKeysPerCommandMax: 1024,
  blockedKeysMax: 32_768,
};
export type RedisLimits = typeof defaultRedisLimits;
