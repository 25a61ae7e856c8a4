import { DPaxosError } from "#dist/base/errors.js";
import { attempt, sleep } from "#dist/base/task.js";
import { messageKey } from "#dist/kv/queues/limits.js";
import { ackOperation, changeLease } from "#dist/rpc/queues/deliveries.js";
import { enqueueOf, startConsumer, write } from "./queue-calls.js";
import { RandomSource } from "./random-source.js";
import { drawPolicy } from "./setting.js";
import { runTransaction } from "./transfers.js";
import { Stall, Violation } from "./violation.js";

const names = ["outbox0", "outbox1"];
const leaseMs = 1000;
/** How early a timer may fire by the true time: the clocks differ, and each drifts. */
const earlyMsMax = 1000;
const drainMsMax = 60_000;

/** One seed in ten has a queue. An abandoned zone may lose messages, so those seeds have none. */
export function withQueues(setting, seed) {
  const random = new RandomSource(41 * seed + 5);
  if (!random.happens(0.1) || setting.startsOld || setting.members.abandons) return setting;
  const policies = names.map((match) => ({ match, ...drawPolicy(random, setting.zones, setting.isRedundant) }));
  return { ...setting, queues: true, partitions: [...setting.partitions, ...policies] };
}

/**
 * Enqueues, delays and cancels messages while their partitions fail over and move. Consumers die, drop and retry messages,
 * and acknowledge each in a transaction that counts it. In the end every message that was enqueued and not cancelled must
 * be counted exactly once, although nothing but a consumer's waiting has touched its partition.
 */
export class QueueUsers {
  #world;
  #checksTime;
  /** By id: its partition, the earliest time of its delivery, and what is known of it. */
  #messages = new Map();
  #consumers = [];
  #open = 0;
  #isStopped = false;

  constructor(world, { isSkewed, stepsClocks }) {
    this.#world = world;
    this.#checksTime = !isSkewed && !stepsClocks;
    this.#repeat(50, 600, (client) => this.#enqueue(client));
    this.#repeat(500, 2500, (client) => this.#cancel(client));
    this.#repeat(500, 3000, (client, done) => this.#move(client, done));
    // In half of the seeds no consumer runs before the end, so no lease wakes a partition.
    if (world.random.happens(0.5)) this.#repeat(200, 2000, () => this.#replaceConsumers());
  }

  stop() {
    this.#isStopped = true;
    for (const consumer of this.#consumers.splice(0)) consumer.die();
  }

  /** `until` runs the world, and heals what is needed. */
  finish(client, until) {
    until(() => this.#open === 0, drainMsMax, "a call on a queue has outlived its deadline");
    const consumer = startConsumer(client, (delivery) => this.#handle(client, delivery), { leaseMs: 5 * leaseMs });
    const left = () =>
      [...this.#world.safety.factsById.values()].flatMap(({ reference }) => reference?.head.queues ?? []);
    const isUndecided = () => [...this.#world.safety.factsById.values()].some((each) => this.#hasPrepared(each));
    const isDelivered = ({ isEnqueued, mayBeCancelled, deliveries }) => !isEnqueued || mayBeCancelled || deliveries > 0;
    try {
      until(() => [...this.#messages.values()].every(isDelivered), drainMsMax, "a message is never delivered");
    } catch (error) {
      const lost = [...this.#messages].filter(([, message]) => !isDelivered(message)).map(([id]) => id);
      throw error instanceof Stall ? new Stall(`${error.message}: ${lost.join(" ")}`) : error;
    }
    // These reads also finish what dead clients have prepared.
    this.#readCounts(client, until);
    until(() => left().length === 0 && !isUndecided(), drainMsMax, "a queue does not drain");
    consumer.close();
    this.#checkCounts(this.#readCounts(client, until));
    this.#world.count("queue_drained");
  }

  #hasPrepared({ descriptor, reference }) {
    return names.includes(descriptor.name) && reference?.head.twoPhase !== undefined;
  }

  #readCounts(client, until) {
    const counts = new Map();
    for (const name of names) {
      let output;
      const list = () =>
        client.call(name, { type: "list" }, { timeoutMs: 5000, follow: false }, (result) =>
          result.code ? client.process.after(100, list) : (output = result),
        );
      list();
      until(() => output, drainMsMax, `${name} cannot be listed`);
      for (const { key, value } of output.entries) counts.set(key, (counts.get(key) ?? 0) + Number(value));
    }
    return counts;
  }

  #checkCounts(counts) {
    for (const [id, { isEnqueued, mayBeCancelled, isCancelled, isRefused }] of this.#messages) {
      const count = counts.get(id) ?? 0;
      const [least, most] = [isEnqueued && !mayBeCancelled ? 1 : 0, isCancelled || isRefused ? 0 : 1];
      if (count < least || count > most) throw new Violation(`message ${id} has had its effect ${count} times`);
    }
  }

  /** Runs `act` again and again, with a random client. It returns a task, or takes a callback. */
  #repeat(msMin, msMax, act) {
    const { scheduler, random, clients } = this.#world;
    scheduler.after(random.between(msMin, msMax), () => {
      if (this.#isStopped) return;
      const client = random.pick(clients);
      const task = client.isReady && !client.process.paused ? act(client, () => undefined) : undefined;
      if (task) this.#open++;
      if (task) client.launch(task, () => this.#open--);
      this.#repeat(msMin, msMax, act);
    });
  }

  *#enqueue(client) {
    const { random, scheduler } = this.#world;
    const isAcross = random.happens(0.3);
    const sent = (isAcross ? names : [random.pick(names)]).map((name) => {
      const [id, delayMs] = [`m${this.#messages.size}`, random.pick([0, 0, 700, 4000])];
      const message = { name, earliestMs: scheduler.nowMs + delayMs - earlyMsMax, deliveries: 0 };
      this.#messages.set(id, message);
      return { message, name, op: enqueueOf(id, delayMs) };
    });
    // eslint-disable-next-line require-yield -- It only buffers writes.
    function* body(run) {
      for (const { name, op } of sent) run.partOf(name).write(op);
    }
    const options = { timeoutMs: 3000, random: random.next };
    const task = isAcross ? runTransaction(client, body, options) : write(client, sent[0].name, [sent[0].op], 3000);
    const result = yield* attempt(task);
    for (const { message } of sent) {
      message.isEnqueued = !(result instanceof DPaxosError);
      message.isRefused = !message.isEnqueued && result.code !== "OUTCOME_UNKNOWN";
    }
  }

  *#cancel(client) {
    if (this.#messages.size === 0) return;
    const [id, message] = this.#world.random.pick([...this.#messages]);
    message.mayBeCancelled = true;
    const { results } = yield* write(client, message.name, [{ op: "cancel", key: messageKey(id) }], 3000);
    message.isCancelled ||= results[0].cancelled;
  }

  #move(client, done) {
    const { random, machines } = this.#world;
    const order = { kind: "move", zone: random.pick(machines).zone };
    client.call(random.pick(names), { type: "order", order }, { timeoutMs: 2000 }, done);
  }

  #replaceConsumers() {
    const { random, clients } = this.#world;
    for (const consumer of this.#consumers) (random.happens(0.5) ? consumer.die : consumer.close)();
    this.#consumers = [random.pick(clients), random.pick(clients)]
      .filter(({ isReady }) => isReady)
      .map((client) => startConsumer(client, (delivery) => this.#handle(client, delivery), { leaseMs }));
  }

  *#handle(client, delivery) {
    const world = this.#world;
    const { random } = world;
    const { id, name, value } = delivery;
    const message = this.#messages.get(id);
    if (message?.name !== name || String(Buffer.from(value)) !== `for ${id}` || message.isRefused)
      throw new Violation(`${name} delivers ${id}, which was not enqueued there`);
    if (this.#checksTime && world.scheduler.nowMs < message.earliestMs)
      throw new Violation(`message ${id} is delivered before its time`);
    message.deliveries++;
    world.count(delivery.attempt > 1 ? "message_delivered_again" : "message_delivered");
    const kind = this.#isStopped ? "ack" : random.weighted({ ack: 5, late: 2, drop: 1, retry: 1 });
    if (kind === "retry")
      yield* attempt(
        changeLease(client.wire.rpc, name, delivery, { action: "retry", delayMs: 200, error: null }, 2000),
      );
    if (kind === "retry" || kind === "drop") return;
    const countedIn = random.pick(names);
    // eslint-disable-next-line require-yield -- It only buffers writes.
    function* body(run) {
      run.partOf(name).write(ackOperation(delivery));
      run.partOf(countedIn).write({ op: "increment", key: id, by: 1 });
    }
    const commit = () => attempt(runTransaction(client, body, { timeoutMs: 3000, random: random.next }));
    if (kind === "ack") return void (yield* commit());
    // By then another delivery has the message, and only one of the two may count it.
    function* commitLate() {
      yield* sleep(client.process, 1.2 * leaseMs);
      if ((yield* commit())?.code === "CONFLICT") world.count("late_ack_refused");
    }
    this.#open++;
    client.launch(commitLate(), () => this.#open--);
  }
}
