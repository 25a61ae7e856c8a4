/** The public types of queues and timers. */
import type { Entry } from "../rpc/entry.js";
import type { EnqueueOptions } from "./message-operations.js";
import type { CallOptions } from "./types.js";

export interface ConsumeOptions extends Omit<CallOptions, "follow"> {
  /** How long a delivery keeps its message from other consumers. The default is 30 s, and the limit 12 hours. */
  leaseMs?: number;
  /** After this many deliveries without an acknowledgement, a message becomes a failed one. The default is 10. */
  attemptsMax?: number;
  /** Only the partitions whose names start with this. */
  prefix?: string;
  /** Only the partitions with a replica in these zones. The default is all zones. */
  zones?: string[];
}

export interface RetryOptions extends CallOptions {
  /** The default is a back-off, which doubles with each attempt from about a second to 15 minutes. */
  delayMs?: number;
  /** Why this delivery has failed. It is kept with the message, up to 1,024 bytes of it. */
  error?: string;
}

/** What a delivered message and a listed one have in common. */
export interface MessageContent extends Pick<Entry, "value" | "text" | "json"> {
  readonly id: string;
  readonly queue: string;
  /** The name of the partition that stores it. */
  readonly partition: string;
}

/** One delivery of a message. Until it is acknowledged, the message is delivered again whenever a lease ends. */
export interface Message extends MessageContent {
  /** 1 for the first delivery. */
  readonly attempt: number;
  /** Names this delivery, for the operation `ack` of a transaction. */
  readonly delivery: string;
  /**
   * Removes the message, also after the lease has ended. `acknowledged` is false if it was gone: another delivery was
   * acknowledged, or it was cancelled.
   */
  ack(options?: CallOptions): Promise<{ acknowledged: boolean }>;
  /**
   * Ends the lease, so that the message is delivered again after a delay. At the last attempt it becomes a failed one.
   * Here and below, `found` is false if the message is gone or a later delivery has it.
   */
  retry(options?: RetryOptions): Promise<{ found: boolean }>;
  /** Makes the message a failed one at once. */
  fail(options?: Omit<RetryOptions, "delayMs">): Promise<{ found: boolean }>;
  /** Makes the lease end `leaseMs` from now. The default is the consumer's `leaseMs`. */
  extend(options?: CallOptions & { leaseMs?: number }): Promise<{ found: boolean }>;
}

/** A message is `waiting` for its time or for a consumer, `leased` by a delivery, or has `failed` and is not delivered. */
export type MessageStatus = "waiting" | "leased" | "failed";

export interface MessagesOptions extends Omit<CallOptions, "follow"> {
  /** The default is every status. */
  status?: MessageStatus;
}

/** A message as it is stored. */
export interface StoredMessage extends MessageContent {
  readonly status: MessageStatus;
  /** When it is due, when its lease ends, or when it has failed, in milliseconds since 1970 by its partition's time. */
  readonly atMs: number;
  /** How often it has been delivered. */
  readonly attempts: number;
  /** Why it has last failed, if that is known. */
  readonly error: string | null;
}

/** What a transaction's function can do with the messages of one partition. Each call is buffered, as a write is. */
export interface TransactionMessages {
  /** Adds a message if the transaction commits. Its delay counts from then. */
  enqueue(queue: string, value: string | Uint8Array, options?: EnqueueOptions): { id: string };
  cancel(id: string): void;
  /**
   * Acknowledges a message of this partition. If it is gone, because another delivery was acknowledged or it was cancelled,
   * the transaction fails with `CONFLICT` and applies nothing. So the transaction's writes happen once for each message.
   */
  ack(message: { readonly delivery: string; readonly partition?: string }): void;
}
