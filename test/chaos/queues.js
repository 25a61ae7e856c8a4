import { setTimeout as sleep } from "node:timers/promises";

const names = Array.from({ length: 6 }, (_, index) => `outbox/${index}`);
const [queue, leaseMs, drainMsMax] = ["chaos", 3000, 120_000];

/**
 * Enqueues, cancels and moves messages, while consumers in changing zones drop some and count the others in the transaction
 * that acknowledges them. Returns a check for the healed cluster: each message has been counted once, or never if it was cancelled.
 */
export async function runQueues({ clients, recorder, random, signal }) {
  /** By id: how often the message must have been counted in the end, at least and at most. */
  const expected = new Map();
  const anyClient = (source) => source.pick([...clients.values()]);
  const attempt = (kind, call) => recorder.attempt({ partition: "a queue", kind, codes: ["CONFLICT"] }, call);
  const consume = (client) => client.consume(queue, { leaseMs, attemptsMax: 1_000_000, timeoutMs: 60_000 });

  async function produce(source) {
    while ((await source.pause(20, 400, signal), !signal.aborted)) {
      const client = anyClient(source);
      const partition = client.partition(source.pick(names), { follow: false });
      const [id, draw] = [`m${expected.size}`, source.below(100)];
      const options = { id, delayMs: source.pick([0, 0, 2000, 15_000]) };
      const inTransaction = (tx) => {
        tx.partition(source.pick(names)).increment("enqueued");
        tx.partition(partition.name).enqueue(queue, id, options);
      };
      const { outcome } = await attempt("enqueue", () =>
        draw < 25 ? client.transact(inTransaction) : partition.enqueue(queue, id, options),
      );
      expected.set(id, { ok: [1, 1], OUTCOME_UNKNOWN: [0, 1] }[outcome] ?? [0, 0]);
      if (draw < 90) continue;
      if (draw >= 98) await attempt("move", () => partition.moveTo(client.zone));
      const cancel = await attempt("cancel", () => partition.cancel(id));
      if (cancel.result?.cancelled) expected.set(id, [0, 0]);
      else if (cancel.outcome === "OUTCOME_UNKNOWN") expected.get(id)[0] = 0;
    }
  }

  async function count(client, consumer, isDropped) {
    for await (const message of consumer) {
      if (message.text() !== message.id) recorder.fail(`message ${message.id} has the value ${message.text()}`);
      if (isDropped()) continue;
      await attempt("consume", () =>
        client.transact((tx) => {
          tx.partition(message.partition).ack(message);
          tx.partition(names[Number(message.id.slice(1)) % names.length]).increment(`counted/${message.id}`);
        }),
      );
    }
  }

  async function runConsumers(source) {
    while (!signal.aborted) {
      const client = anyClient(source);
      const consumer = consume(client);
      const running = count(client, consumer, () => source.below(20) === 0);
      await Promise.race([running, source.pause(1000, 15_000, signal)]);
      consumer.close();
      await running;
    }
  }

  async function countsNow(client) {
    const counts = new Map();
    for (const name of names)
      for await (const entry of client.partition(name).list({ prefix: "counted/", timeoutMs: 60_000, follow: false }))
        counts.set(entry.key.slice("counted/".length), Number(entry.text()));
    return counts;
  }

  async function isDrained(client) {
    for (const name of names)
      if (!(await client.partition(name).messages(queue, { timeoutMs: 60_000 }).next()).done) return false;
    return true;
  }

  await Promise.all([produce, runConsumers, runConsumers, runConsumers].map((actor) => actor(random.fork())));
  return async () => {
    const consumers = [...clients.values()].map((client) => [client, consume(client)]);
    const running = Promise.all(consumers.map(([client, consumer]) => count(client, consumer, () => false)));
    const [[client]] = consumers;
    for (const endMs = performance.now() + drainMsMax; !(await isDrained(client)) && performance.now() < endMs;)
      await sleep(500);
    for (const [, consumer] of consumers) consumer.close();
    await running;
    const counts = await countsNow(client);
    for (const [id, [least, most]] of expected) {
      const times = counts.get(id) ?? 0;
      if (times < least || times > most) recorder.fail(`message ${id} has had its effect ${times} times`);
    }
  };
}
