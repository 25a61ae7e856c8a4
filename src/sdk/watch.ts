import { InvalidArgumentError } from "../base/errors.js";
import { fromByteString } from "../base/byte-string.js";
import type { Change as StoredChange } from "../kv/commands.js";
import type { Task } from "../base/task.js";
import { checkSignal } from "./arguments.js";
import { StoredEntry } from "../rpc/entry.js";
import { rethrowIn } from "./error-context.js";
import { byRevision, type ChangeReader } from "./change-reader.js";
import { stoppable } from "./stoppable.js";
import type { Session } from "./session.js";
import type { CallOptions, Change } from "./types.js";

function changeOf([revision, bytes, value]: StoredChange): Change {
  const key = fromByteString(bytes);
  return value
    ? { type: "put", key, revision, entry: new StoredEntry(key, { value, revision }) }
    : { type: "delete", key, revision };
}

/**
 * Every change once and in order, for one reader. Changes are fetched as they are read, so a reader that falls behind the
 * partition's history gets `COMPACTED`. Leaving the loop closes it.
 */
export class Watch implements AsyncIterable<Change>, AsyncDisposable {
  /** Resolves, once the watch has begun, with the revision that its changes follow. */
  readonly ready: Promise<number>;
  readonly #session: Session;
  readonly #feed: ChangeReader;
  readonly #signal: AbortSignal | undefined;
  readonly #closing = new AbortController();
  #first: StoredChange[] = [];
  #isRead = false;

  /** Use `partition.watch`. */
  constructor(session: Session, feed: ChangeReader, options: CallOptions) {
    this.#session = session;
    this.#feed = feed;
    this.#signal = checkSignal(options);
    const timeoutMs = session.timeoutOf(options);
    const begun = feed.revision === null ? this.#perform(feed.poll(timeoutMs)) : Promise.resolve([]);
    const after = feed.revision;
    this.ready = begun.then((changes) => {
      this.#first = changes;
      return after ?? (changes[0] ? changes[0][0] - 1 : (feed.revision ?? 0));
    });
    // The loop reports the same failure, so this promise may go unread.
    this.ready.catch(() => undefined);
  }

  /** The changes of one revision at a time, which are those of one transaction or one expiry. */
  batches(): AsyncGenerator<Change[], void> {
    return stoppable(this.#batches(), () => this.close());
  }

  [Symbol.asyncIterator](): AsyncGenerator<Change, void> {
    return stoppable(this.#changes(), () => this.close());
  }

  /** Ends the loop without an error. */
  close(): void {
    this.#closing.abort();
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return Promise.resolve();
  }

  async *#batches(): AsyncGenerator<Change[], void> {
    if (this.#isRead) throw new InvalidArgumentError("a watch can be read only once; start another");
    this.#isRead = true;
    const closing = this.#closing.signal;
    try {
      await this.ready;
      for (let changes = this.#first.splice(0); ; changes = await this.#perform(this.#feed.next())) {
        for (const batch of byRevision(changes)) {
          this.#session.checkOpen({ signal: this.#signal });
          if (closing.aborted) return;
          yield batch.map(changeOf);
        }
      }
    } catch (error) {
      if (!closing.aborted) rethrowIn(this.#feed.partition, error);
    } finally {
      this.close();
    }
  }

  async *#changes(): AsyncGenerator<Change, void> {
    for await (const batch of this.#batches()) {
      for (const change of batch) {
        if (this.#closing.signal.aborted) return;
        yield change;
      }
    }
  }

  #perform<T>(task: Task<T>): Promise<T> {
    return this.#session
      .perform(task, this.#signal, this.#closing.signal)
      .catch((error: unknown) => rethrowIn(this.#feed.partition, error));
  }
}
