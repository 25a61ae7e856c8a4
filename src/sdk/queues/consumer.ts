import { InvalidArgumentError } from "../../base/errors.js";
import type { Task } from "../../base/task.js";
import { quote } from "../../base/text.js";
import { consumeQueue, type Delivery, type QueueConsumerOptions } from "../../rpc/queues/deliveries.js";
import type { Consumer } from "../../rpc/topics/consumer.js";
import { checkFields, checkInteger, checkList, checkName, checkPlace, checkSignal } from "../arguments.js";
import { requireVersion2 } from "../cluster-version.js";
import type { ConsumeOptions, Message } from "../queue-types.js";
import type { Session } from "../session.js";
import { stoppable } from "../stoppable.js";
import { checkLeaseMs, checkQueue, defaultAttemptsMax, defaultLeaseMs } from "./arguments.js";
import { DeliveredMessage } from "./message.js";

const consumeFields = ["timeoutMs", "signal", "leaseMs", "attemptsMax", "prefix", "zones"];

function checkZones(session: Session, given: string[] | undefined): string[] | undefined {
  if (given === undefined) return undefined;
  const zones = checkList("zones", given).map((zone) => checkPlace("zone", zone));
  const unknown = zones.find((zone) => !session.zones.includes(zone));
  if (zones.length > 0 && unknown === undefined) return zones;
  const cause = unknown === undefined ? "zones is empty" : `there is no zone ${quote(unknown)}`;
  throw new InvalidArgumentError(`${cause}; the cluster has ${session.zones.join(", ")}`);
}

/**
 * The messages of one queue, from `client.consume`. Consumers compete for them. It can be read by one loop only, and
 * leaving that loop closes it. The loop outlasts failover, moves and outages, and ends with an error only if its signal
 * aborts or its client is closed.
 */
export class QueueConsumer implements AsyncIterable<Message>, AsyncDisposable {
  readonly #session: Session;
  readonly #options: QueueConsumerOptions;
  readonly #consumer: Consumer<Delivery>;
  readonly #timeoutMs: number;
  readonly #signal: AbortSignal | undefined;
  readonly #closing = new AbortController();
  #hasReader = false;

  /** Use `client.consume`. */
  constructor(session: Session, queue: string, options: ConsumeOptions) {
    checkFields("the options", options, consumeFields);
    const { leaseMs = defaultLeaseMs, attemptsMax = defaultAttemptsMax, prefix = "", zones } = options;
    this.#session = session;
    this.#timeoutMs = session.timeoutOf(options);
    this.#signal = checkSignal(options);
    this.#options = {
      queue: checkQueue(queue),
      leaseMs: checkLeaseMs(leaseMs),
      attemptsMax: checkInteger("attemptsMax", attemptsMax, 1),
      prefix: prefix === "" ? "" : checkName(prefix),
      zones: checkZones(session, zones),
      inBackground: session.scheduleCleanup,
    };
    this.#consumer = consumeQueue(session.connection, this.#options);
  }

  [Symbol.asyncIterator](): AsyncGenerator<Message, void> {
    return stoppable(this.#messages(), () => this.close());
  }

  /**
   * Waits for up to `count` messages, and closes the consumer. Resolves with none if it is closed first.
   *
   * @internal For callers that cannot keep a loop open, such as an HTTP request.
   */
  async receive(count: number): Promise<Message[]> {
    for await (const messages of this.#batches(count)) return messages;
    return [];
  }

  /** Takes no more messages, and ends the loop without an error. The messages that it has given can still be acknowledged. */
  close(): void {
    this.#closing.abort();
    this.#consumer.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return Promise.resolve();
  }

  async *#messages(): AsyncGenerator<Message, void> {
    for await (const messages of this.#batches(1)) yield* messages;
  }

  async *#batches(count: number): AsyncGenerator<Message[], void> {
    if (this.#hasReader) throw new InvalidArgumentError("a consumer can be read only once; start another");
    this.#hasReader = true;
    const session = this.#session;
    const perform = <T>(task: Task<T>): Promise<T> => session.perform(task, this.#signal, this.#closing.signal);
    const stopListening = session.onClose((reason) => this.#consumer.close(reason));
    try {
      await perform(requireVersion2(session.connection.rpc, "a queue", this.#timeoutMs));
      for (;;) {
        const deliveries = await perform(this.#consumer.next(count));
        yield deliveries.map((delivery) => new DeliveredMessage(session, this.#options, delivery));
      }
    } catch (error) {
      if (!this.#closing.signal.aborted) throw error;
    } finally {
      stopListening();
      this.close();
    }
  }
}
