import { fromByteString } from "../../base/byte-string.js";
import { randomToken } from "../../base/environment.js";
import { InvalidArgumentError } from "../../base/errors.js";
import { systemRandom } from "../../base/system.js";
import type { Task } from "../../base/task.js";
import { StoredEntry } from "../../rpc/entry.js";
import type { Session } from "../session.js";
import { stoppable } from "../stoppable.js";
import { FeedConsumer, type ConsumerOptions, type Delivery } from "./consumer.js";
import { findFeed } from "./definitions.js";
import type { FeedBatch, FeedChange } from "./types.js";

interface FeedParameters extends Pick<ConsumerOptions, "leaseMs" | "zones"> {
  name: string;
  timeoutMs: number;
  signal: AbortSignal | undefined;
}

/**
 * One consumer of a change feed, from `client.feed`. It can be read by one loop, and leaving that loop closes it. All the
 * consumers of a feed share its batches, and each batch is delivered until it is acknowledged.
 */
export class Feed implements AsyncIterable<FeedBatch>, AsyncDisposable {
  readonly #session: Session;
  readonly #parameters: FeedParameters;
  readonly #stop = new AbortController();
  #consumer: FeedConsumer | undefined;
  #hasReader = false;
  #closing: Promise<void> | undefined;

  /** Use `client.feed`. */
  constructor(session: Session, parameters: FeedParameters) {
    this.#session = session;
    this.#parameters = parameters;
  }

  [Symbol.asyncIterator](): AsyncGenerator<FeedBatch, void> {
    return stoppable(this.#batches(), () => void this.close());
  }

  /** Ends the loop without an error. It resolves once the acknowledgements are sent, and the other batches given back. */
  close(): Promise<void> {
    this.#stop.abort();
    const consumer = this.#consumer;
    if (!consumer || this.#session.isClosed) return this.#closing ?? Promise.resolve();
    return (this.#closing ??= new Promise((resolve) =>
      this.#session.scheduleCleanup(function* (): Task<void> {
        try {
          yield* consumer.close();
        } finally {
          resolve();
        }
      }),
    ));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async *#batches(): AsyncGenerator<FeedBatch, void> {
    if (this.#hasReader) throw new InvalidArgumentError("a feed's consumer can be read only once; start another");
    this.#hasReader = true;
    const session = this.#session;
    const { name, timeoutMs, signal, leaseMs, zones } = this.#parameters;
    const stopped = this.#stop.signal;
    const removeListener = session.onClose(() => {
      const consumer = this.#consumer;
      if (consumer && !this.#closing) session.scheduleCleanup(() => consumer.close());
    });
    try {
      const { id } = await session.perform(findFeed(session.connection, name, timeoutMs), signal, stopped);
      const options = { feed: id, consumer: randomToken(systemRandom, 12), leaseMs, zones };
      const consumer = (this.#consumer = new FeedConsumer(session.connection, options));
      while (!stopped.aborted) {
        session.checkOpen({ signal });
        yield this.#batchOf(consumer.poll() ?? (await session.perform(consumer.next(), signal, stopped)));
      }
    } catch (error) {
      if (!stopped.aborted) throw error;
    } finally {
      removeListener();
      await this.close();
    }
  }

  #batchOf({ batch: [[, , revision], name, kind, stored], acknowledge }: Delivery): FeedBatch {
    const changes = stored.map(([revision, bytes, value, timeMs]): FeedChange => {
      const key = fromByteString(bytes);
      return value
        ? { type: "put", key, revision, entry: new StoredEntry(key, { value, revision }), timeMs }
        : { type: "delete", key, revision, timeMs };
    });
    let isAcknowledged = false;
    return {
      type: kind === "deleted" || kind === "gap" ? kind : "changes",
      partition: fromByteString(name),
      revision,
      changes,
      isNew: kind === "created",
      isCopy: kind === "copy",
      // eslint-disable-next-line @typescript-eslint/require-await -- A closed client must reject, and not throw.
      ack: async () => {
        this.#session.checkOpen({});
        if (!isAcknowledged) acknowledge();
        isAcknowledged = true;
      },
    };
  }
}
