import { fromByteString, type ByteString } from "../../base/byte-string.js";
import { systemRandom } from "../../base/system.js";
import type { Task } from "../../base/task.js";
import { StoredEntry, type JsonSchema } from "../../rpc/entry.js";
import { acknowledge, changeLease, retryOf, type Delivery, type LeaseChange } from "../../rpc/queues/deliveries.js";
import { callFields, checkFields, checkInteger } from "../basic-arguments.js";
import { rethrowInPartition } from "../error-context.js";
import type { Message, MessageContent, RetryOptions } from "../queue-types.js";
import type { Session } from "../session.js";
import type { CallOptions } from "../types.js";
import { checkErrorText, checkLeaseMs, deliveryText } from "./arguments.js";

/** A message's value, and where it is stored. */
export class Content implements MessageContent {
  readonly id: string;
  readonly queue: string;
  readonly partition: string;
  readonly value: Uint8Array;
  readonly #entry: StoredEntry;

  constructor(queue: ByteString, { name, id, value }: Pick<Delivery, "name" | "id" | "value">) {
    this.id = fromByteString(id);
    this.queue = fromByteString(queue);
    this.partition = fromByteString(name);
    this.#entry = new StoredEntry(this.id, { value, revision: 0 });
    this.value = this.#entry.value;
  }

  text(): string {
    return this.#entry.text();
  }

  json<T = unknown>(schema?: JsonSchema<T>): T {
    return this.#entry.json(schema);
  }
}

/** The calls with which a consumer ends a delivery. It keeps nothing, so any client with the right can make one. */
export class DeliveryCalls implements Pick<Message, "ack" | "retry" | "fail" | "extend"> {
  readonly #session: Session;
  readonly #delivery: Omit<Delivery, "value">;

  constructor(session: Session, delivery: Omit<Delivery, "value">) {
    this.#session = session;
    this.#delivery = delivery;
  }

  async ack(options: CallOptions = {}): Promise<{ acknowledged: boolean }> {
    checkFields("the options", options, callFields);
    const { rpc } = this.#session.connection;
    const task = acknowledge(rpc, this.#delivery.name, this.#delivery, this.#session.timeoutOf(options));
    return { acknowledged: await this.#perform(task, options) };
  }

  async retry(options: RetryOptions = {}): Promise<{ found: boolean }> {
    const { delayMs, error } = checkFields("the options", options, [...callFields, "delayMs", "error"]);
    if (delayMs !== undefined) checkInteger("delayMs", delayMs, 0);
    return this.#change(retryOf(this.#delivery, { delayMs, error: checkErrorText(error) }, systemRandom), options);
  }

  async fail(options: Omit<RetryOptions, "delayMs"> = {}): Promise<{ found: boolean }> {
    const { error } = checkFields("the options", options, [...callFields, "error"]);
    return this.#change({ action: "fail", delayMs: 0, error: checkErrorText(error) }, options);
  }

  async extend(options: CallOptions & { leaseMs?: number } = {}): Promise<{ found: boolean }> {
    const { leaseMs } = checkFields("the options", options, [...callFields, "leaseMs"]);
    return this.#change({ action: "extend", delayMs: checkLeaseMs(leaseMs), error: null }, options);
  }

  async #change(change: LeaseChange, options: CallOptions): Promise<{ found: boolean }> {
    const { rpc } = this.#session.connection;
    const task = changeLease(rpc, this.#delivery.name, this.#delivery, change, this.#session.timeoutOf(options));
    return { found: await this.#perform(task, options) };
  }

  #perform(task: Task<boolean>, { signal }: CallOptions): Promise<boolean> {
    const partition = fromByteString(this.#delivery.name);
    return this.#session.perform(task, signal).catch((error: unknown) => rethrowInPartition(partition, error));
  }
}

export class DeliveredMessage extends Content implements Message {
  readonly attempt: number;
  readonly delivery: string;
  readonly #calls: DeliveryCalls;
  readonly #leaseMs: number;

  constructor(session: Session, { queue, leaseMs }: { queue: ByteString; leaseMs: number }, delivery: Delivery) {
    super(queue, delivery);
    const { name, id, revision, attempt, attemptsMax } = delivery;
    this.attempt = attempt;
    this.delivery = deliveryText(delivery);
    this.#calls = new DeliveryCalls(session, { name, id, revision, attempt, attemptsMax });
    this.#leaseMs = leaseMs;
  }

  ack(options?: CallOptions): Promise<{ acknowledged: boolean }> {
    return this.#calls.ack(options);
  }

  retry(options?: RetryOptions): Promise<{ found: boolean }> {
    return this.#calls.retry(options);
  }

  fail(options?: Omit<RetryOptions, "delayMs">): Promise<{ found: boolean }> {
    return this.#calls.fail(options);
  }

  async extend(options: CallOptions & { leaseMs?: number } = {}): Promise<{ found: boolean }> {
    const { leaseMs = this.#leaseMs } = checkFields("the options", options, [...callFields, "leaseMs"]);
    return this.#calls.extend({ ...options, leaseMs });
  }
}
