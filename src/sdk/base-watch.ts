import { InvalidArgumentError } from "../base/errors.js";
import { rethrowInPartition } from "./error-context.js";
import { stoppable } from "./stoppable.js";
import type { Change } from "./types.js";

/** How a watch is read and closed. The SDK and `dpaxos/web` each add where its changes come from. */
export abstract class BaseWatch implements AsyncIterable<Change>, AsyncDisposable {
  /** Resolves with the watch's starting revision, once that is known. Every later change will be given. */
  abstract readonly ready: Promise<number>;
  readonly #partition: string;
  #hasReader = false;
  #isClosed = false;

  protected constructor(partition: string) {
    this.#partition = partition;
  }

  /** Gives the changes grouped by revision. Each group is from one transaction or one expiry. */
  batches(): AsyncGenerator<Change[], void> {
    return stoppable(this.#batches(), () => this.close());
  }

  [Symbol.asyncIterator](): AsyncGenerator<Change, void> {
    return stoppable(this.#changes(), () => this.close());
  }

  /** Stops the watch. Its loop ends without an error. */
  close(): void {
    this.#isClosed = true;
    this.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return Promise.resolve();
  }

  /** Waits for the next changes, grouped by revision. There may be none. */
  protected abstract fetch(): Promise<Change[][]>;

  /** Throws if the client is closed or the watch's signal has aborted. */
  protected abstract checkOpen(): void;

  /** Makes a `fetch` that waits fail, and fetches no more. */
  protected abstract stop(): void;

  async *#batches(): AsyncGenerator<Change[], void> {
    if (this.#hasReader) throw new InvalidArgumentError("a watch can be read only once; start another");
    this.#hasReader = true;
    try {
      await this.ready;
      for (;;) {
        for (const batch of await this.fetch()) {
          this.checkOpen();
          if (this.#isClosed) return;
          yield batch;
        }
      }
    } catch (error) {
      if (!this.#isClosed) rethrowInPartition(this.#partition, error);
    } finally {
      this.close();
    }
  }

  async *#changes(): AsyncGenerator<Change, void> {
    for await (const batch of this.#batches()) {
      for (const change of batch) {
        if (this.#isClosed) return;
        yield change;
      }
    }
  }
}
