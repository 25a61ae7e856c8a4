/** The calls on messages within a transaction's function. The SDK and `dpaxos/web` share them. */
import { checkFields, checkObject } from "../basic-arguments.js";
import type { MessageOperation } from "../message-operations.js";
import type { TransactionMessages } from "../queue-types.js";

export function newMessageId(): string {
  return Array.from(crypto.getRandomValues(new Uint8Array(20)), (byte) => (byte % 32).toString(32)).join("");
}

/** `write` checks an operation and buffers it. For an `ack` it also gets the name of the message's partition, if known. */
export function messageCalls(write: (operation: MessageOperation, partition?: string) => void): TransactionMessages {
  return {
    enqueue: (queue, value, options = {}) => {
      const { delayMs, id = newMessageId() } = checkFields("the options", options, ["delayMs", "id"]);
      write({ op: "enqueue", queue, value, delayMs, id });
      return { id };
    },
    cancel: (id) => write({ op: "cancel", id }),
    ack: (message) => write({ op: "ack", delivery: checkObject("a message", message).delivery }, message.partition),
  };
}
