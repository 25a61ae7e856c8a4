import { InvalidArgumentError } from "../base/errors.js";
import { fromByteString } from "../base/byte-string.js";
import type { Change as StoredChange } from "../kv/commands.js";
import type { Task } from "../base/task.js";
import { checkSignal } from "./arguments.js";
import { StoredEntry } from "../rpc/entry.js";
import { rethrowInPartition } from "./error-context.js";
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
 * A stream of a partition's changes, from `partition.watch`. It gives each change once and in order, across failover
 * and moves. It can be read by one loop only, and leaving that loop closes it.
 *
 * Little is fetched ahead of what is read. A reader that falls behind the history that the partition keeps gets
 * `COMPACTED`, and should list the keys again and watch from the list's revision.
 */
export class Watch implements AsyncIterable<Change>, AsyncDisposable {
  /** Resolves with the watch's starting revision, once that is known. Every later change will be given. */
  readonly ready: Promise<number>;
  readonly #session: Session;
  readonly #reader: ChangeReader;
  readonly #signal: AbortSignal | undefined;
  readonly #closing = new AbortController();
  #firstChanges: StoredChange[] = [];
  #hasReader = false;

  /** Use `partition.watch`. */
  constructor(session: Session, reader: ChangeReader, options: CallOptions) {
    this.#session = session;
    this.#reader = reader;
    this.#signal = checkSignal(options);
    const timeoutMs = session.timeoutOf(options);
    const firstPoll = reader.revision === null ? this.#perform(reader.poll(timeoutMs)) : Promise.resolve([]);
    const after = reader.revision;
    this.ready = firstPoll.then((changes) => {
      this.#firstChanges = changes;
      return after ?? (changes[0] ? changes[0][0] - 1 : (reader.revision ?? 0));
    });
    // The loop reports the same failure, so a caller need not handle this promise.
    this.ready.catch(() => undefined);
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
    this.#closing.abort();
    this.#reader.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return Promise.resolve();
  }

  async *#batches(): AsyncGenerator<Change[], void> {
    if (this.#hasReader) throw new InvalidArgumentError("a watch can be read only once; start another");
    this.#hasReader = true;
    const closing = this.#closing.signal;
    try {
      await this.ready;
      for (let changes = this.#firstChanges.splice(0); ; changes = await this.#perform(this.#reader.next())) {
        for (const batch of byRevision(changes)) {
          this.#session.checkOpen({ signal: this.#signal });
          if (closing.aborted) return;
          yield batch.map(changeOf);
        }
      }
    } catch (error) {
      if (!closing.aborted) rethrowInPartition(this.#reader.partition, error);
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
      .catch((error: unknown) => rethrowInPartition(this.#reader.partition, error));
  }
}
