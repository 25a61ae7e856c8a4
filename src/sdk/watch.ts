import { fromByteString } from "../base/byte-string.js";
import type { Change as StoredChange } from "../kv/commands.js";
import type { Task } from "../base/task.js";
import { checkSignal } from "./arguments.js";
import { StoredEntry } from "../rpc/entry.js";
import { rethrowInPartition } from "./error-context.js";
import { byRevision, type ChangeReader } from "./change-reader.js";
import { BaseWatch } from "./base-watch.js";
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
export class Watch extends BaseWatch {
  readonly ready: Promise<number>;
  readonly #session: Session;
  readonly #reader: ChangeReader;
  readonly #signal: AbortSignal | undefined;
  readonly #closing = new AbortController();
  #firstChanges: StoredChange[] = [];

  /** Use `partition.watch`. */
  constructor(session: Session, reader: ChangeReader, options: CallOptions) {
    super(reader.partition);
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

  protected async fetch(): Promise<Change[][]> {
    const changes =
      this.#firstChanges.length > 0 ? this.#firstChanges.splice(0) : await this.#perform(this.#reader.next());
    return byRevision(changes).map((batch) => batch.map(changeOf));
  }

  protected checkOpen(): void {
    this.#session.checkOpen({ signal: this.#signal });
  }

  protected stop(): void {
    this.#closing.abort();
    this.#reader.close();
  }

  #perform<T>(task: Task<T>): Promise<T> {
    return this.#session
      .perform(task, this.#signal, this.#closing.signal)
      .catch((error: unknown) => rethrowInPartition(this.#reader.partition, error));
  }
}
