/** The shipped calls on queues, for a simulated client. */
import { messageKey } from "#dist/kv/queues/limits.js";
import { callFor } from "#dist/rpc/call-tasks.js";
import { consumeQueue } from "#dist/rpc/queues/deliveries.js";

export const queue = "jobs";

export function enqueueOf(id, delayMs = 0) {
  return { op: "enqueue", key: messageKey(id), queue, value: Buffer.from(`for ${id}`), delayMs };
}

/** A task that applies the operations in one partition, which it creates if need be. */
export function write(client, name, ops, timeoutMs = 10_000) {
  const options = { timeoutMs, create: {}, follow: false };
  return callFor("txn", client.wire.rpc, name, { type: "write", checks: [], ops }, options);
}

/**
 * Runs the generator function `handle` for each delivery, one at a time. `die` stops as a crash would, and `close` also
 * gives back what it has leased ahead.
 */
export function startConsumer(client, handle, { leaseMs = 30_000, attemptsMax = 1000, ...filter } = {}) {
  let isDead = false;
  const inBackground = (task) => isDead || client.launch(task());
  const consumer = consumeQueue(client.wire, { queue, leaseMs, attemptsMax, inBackground, ...filter });
  function* consume() {
    for (;;) for (const delivery of yield* consumer.next()) yield* handle(delivery);
  }
  const interrupt = client.launch(consume());
  const close = () => {
    interrupt();
    consumer.close();
  };
  const die = () => {
    isDead = true;
    close();
  };
  return { close, die };
}
