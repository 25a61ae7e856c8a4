/** The limits on queues and messages, and how their keys begin. Replicas refuse by these, so they must not change within a version. */
export const queueLimits = Object.freeze({
  /** A queue's name, and a message's id. */
  nameBytes: 128,
  /** The queues that have messages in one partition. */
  queues: 64,
  /** The messages of one queue in one partition, failed ones too, and the bytes of their values. */
  messages: 100_000,
  bytes: 256 * 1024 * 1024,
  /** Ten years. */
  delayMs: 315_360_000_000,
  /** Twelve hours. */
  leaseMs: 43_200_000,
  /** The text that says why a delivery has failed. */
  errorBytes: 1024,
  /** What one lease takes: this many messages, and no more once it has this many bytes. */
  leasedMessages: 256,
  leasedBytes: 1024 * 1024,
});

/** All the keys of messages are reserved keys that begin with this. */
export const queueKeyPrefix = "\xffq";
/** The key that an operation names is this and the message's id. */
export const messageKeyPrefix = `${queueKeyPrefix}s`;

export const valueKeyPrefix = `${queueKeyPrefix}b`;
export const orderKeyPrefix = `${queueKeyPrefix}i`;

export function messageKey(id: string): string {
  return messageKeyPrefix + id;
}

export function idInKey(key: string): string {
  return key.slice(messageKeyPrefix.length);
}
