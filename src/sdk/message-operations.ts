/** The public types of the operations on messages. */

export interface EnqueueOptions {
  /** How long the message waits before it can be delivered. The default is 0, and the limit ten years. */
  delayMs?: number;
  /**
   * The message's id within its partition, of up to 128 bytes. While a message has that id, enqueuing it again does nothing.
   * The default is a random one.
   */
  id?: string;
}

/** The operations of a transaction on messages. Each does what the method of the same name does. */
export type MessageOperation =
  | ({ op: "enqueue"; queue: string; value: string | Uint8Array } & EnqueueOptions)
  | { op: "cancel"; id: string }
  | { op: "requeue"; id: string }
  /** If the message is gone, the transaction fails with `CONFLICT`, and nothing is applied. */
  | { op: "ack"; delivery: string };
