import { fromByteString } from "../../base/byte-string.js";
import { OverloadedError } from "../../base/errors.js";
import type { Task } from "../../base/task.js";
import type { Change } from "../../kv/commands.js";
import { StoredEntry } from "../../rpc/entry.js";
import { checkName, checkWatch } from "../../sdk/arguments.js";
import { byRevision, ChangeReader } from "../../sdk/change-reader.js";
import type { Session } from "../../sdk/session.js";
import { entryJson } from "../json-results.js";
import type { Quota } from "../limits.js";
import type { MessageOf } from "./messages.js";
import type { Outbox } from "./outbox.js";

function changeJson([revision, bytes, value]: Change): object {
  const key = fromByteString(bytes);
  return value
    ? { type: "put", ...entryJson(new StoredEntry(key, { value, revision })) }
    : { type: "delete", key, revision };
}

/** One watch of a WebSocket. It fetches more changes only once the last ones have left for its client. */
export class SocketWatch {
  readonly #session: Session;
  readonly #id: number;
  readonly #reader: ChangeReader;
  readonly #cancel = new AbortController();
  #isCaughtUp = false;

  constructor(session: Session, { id, partition, key, prefix, afterRevision }: MessageOf<"watch">) {
    const { range, after } = checkWatch({ key, prefix, afterRevision });
    this.#session = session;
    this.#id = id;
    this.#reader = new ChangeReader(session.connection.rpc, checkName(partition), range, after);
  }

  /** A revision up to which every change has been sent, if one is known now. A client can resume from it. */
  get revision(): number | null {
    return this.#isCaughtUp ? this.#reader.revision : null;
  }

  /** Sends the starting revision and then the changes. Resolves after `cancel`, and rejects if the watch fails. */
  async run(outbox: Outbox, quota: Quota, timeoutMs: number): Promise<void> {
    const [reader, id, { signal }] = [this.#reader, this.#id, this.#cancel];
    try {
      let changes = reader.revision === null ? await this.#session.perform(reader.poll(timeoutMs), signal) : [];
      const revision = changes[0] ? changes[0][0] - 1 : reader.revision;
      void outbox.send(JSON.stringify({ id, result: { revision } }), quota);
      for (; ; changes = await this.#session.perform(this.#next(), signal)) await this.#send(changes, outbox, quota);
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      reader.close();
    }
  }

  cancel(): void {
    this.#cancel.abort();
  }

  *#next(): Task<Change[]> {
    this.#isCaughtUp = true;
    const changes = yield* this.#reader.next();
    this.#isCaughtUp = false;
    return changes;
  }

  /** One message holds a whole revision, so a client that resumes never has part of a transaction. */
  #send(changes: Change[], outbox: Outbox, quota: Quota): Promise<void> | undefined {
    let sent: Promise<void> | undefined;
    for (const batch of byRevision(changes.splice(0))) {
      const text = JSON.stringify({ id: this.#id, revision: batch[0]?.[0], changes: batch.map(changeJson) });
      if (!outbox.hasRoomFor(text.length, quota))
        throw new OverloadedError("too many changes wait to be read; resume the watch from its last revision");
      sent = outbox.send(text, quota);
    }
    return sent;
  }
}
