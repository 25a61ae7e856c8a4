import { asError, ClosedError, DPaxosError, inPartition, UnavailableError } from "../base/errors.js";
import { BaseWatch } from "../sdk/base-watch.js";
import { checkSignal } from "../sdk/basic-arguments.js";
import type { Change, WatchOptions } from "../sdk/types.js";
import { attemptMsMax, type Calls } from "./calls.js";
import { changeIn, errorIn, fieldsIn, fieldsJson, listIn, numberIn, type Fields } from "./json.js";
import type { Link } from "./link.js";
import { backoffMs, isPassing, Waits } from "./waiting.js";

/** A browser cannot stop reading a socket. So with this much unread, the watch is cancelled until its loop catches up. */
const unreadBytesMax = 1024 * 1024;

/**
 * A stream of a partition's changes, from `partition.watch`. It gives each change once and in order, across reconnections,
 * failover and moves. It can be read by one loop only, and leaving that loop closes it.
 *
 * A reader that falls behind the history that the partition keeps gets `COMPACTED`, and should list the keys again and
 * watch from the list's revision.
 */
export class Watch extends BaseWatch {
  readonly ready: Promise<number>;
  readonly #waits: Waits;
  readonly #noteSeen: (revision: number) => void;
  /** Every change up to this revision has arrived. */
  #revision: number | undefined;
  #unread: Change[][] = [];
  #unreadBytes = 0;
  #failure: Error | undefined;
  #failures = 0;
  #begin: (revision: number) => void = () => undefined;
  #wakeReader: (() => void) | undefined;
  #resume: (() => void) | undefined;

  /** Use `partition.watch`. */
  constructor(calls: Calls, partition: string, options: WatchOptions) {
    super(partition);
    const { key, prefix, afterRevision } = options;
    const timeoutMs = calls.timeoutOf(options);
    this.#revision = afterRevision;
    this.#noteSeen = (revision) => calls.seen.note(partition, revision, false);
    this.#waits = new Waits(calls.connection.closed, checkSignal(options));
    this.ready = new Promise((resolve, reject) => {
      let cause = "no answer came";
      const keepGoing = this.#waits.endAfter(
        timeoutMs,
        () => new UnavailableError(`gave up after ${timeoutMs} ms: ${cause}`),
      );
      this.#begin = (revision) => {
        keepGoing();
        resolve(revision);
      };
      if (afterRevision !== undefined) this.#begin(afterRevision);
      const fields = {
        type: "watch",
        partition,
        key,
        prefix,
        timeoutMs: Math.min(Math.ceil(timeoutMs / 2), attemptMsMax),
      };
      this.#run(calls, fields, (error) => (cause = error.message)).catch((error: unknown) => {
        this.#waits.end();
        reject((this.#failure = inPartition(partition, asError(error))));
        this.#wakeReader?.();
      });
    });
    // The loop reports the same failure, so a caller need not handle this promise.
    this.ready.catch(() => undefined);
  }

  protected async fetch(): Promise<Change[][]> {
    while (this.#unread.length === 0) {
      if (this.#failure) throw this.#failure;
      await new Promise<void>((resolve) => (this.#wakeReader = resolve));
    }
    this.#unreadBytes = 0;
    this.#resume?.();
    return this.#unread.splice(0);
  }

  protected checkOpen(): void {
    this.#waits.check();
  }

  protected stop(): void {
    this.#waits.end(new ClosedError("the watch was closed"));
    this.#unread = [];
  }

  async #run(calls: Calls, fields: Fields, notePassing: (error: DPaxosError) => void): Promise<never> {
    const waits = this.#waits;
    for (;;) {
      try {
        waits.check();
        await this.#receive(await waits.for(calls.connection.open()), fields);
        if (this.#unreadBytes > 0) await waits.for(new Promise<void>((resolve) => (this.#resume = resolve)));
      } catch (error) {
        if (waits.reason || !(error instanceof DPaxosError) || !isPassing(error)) throw error;
        notePassing(error);
        await waits.sleep(backoffMs(++this.#failures));
      }
    }
  }

  /** Takes changes from one link, until too many are unread. */
  async #receive(link: Link, fields: Fields): Promise<void> {
    let id = 0;
    const isFull = new Promise<void>((resolve, reject) => {
      const receive = ({ result, error, revision, changes }: Fields, bytes: number): void => {
        if (error) return reject(errorIn(error));
        const [batch, reached] = [listIn(changes ?? []).map(changeIn), numberIn(revision ?? fieldsIn(result).revision)];
        this.#revision = reached;
        if (result) return this.#begin(reached);
        this.#failures = 0;
        if (batch.length === 0) return;
        this.#noteSeen(reached);
        this.#unread.push(batch);
        this.#wakeReader?.();
        if ((this.#unreadBytes += bytes) < unreadBytesMax) return;
        link.forget(id);
        resolve();
      };
      id = link.send(fieldsJson({ ...fields, afterRevision: this.#revision }), { receive, lose: reject });
    });
    try {
      await this.#waits.for(isFull);
    } finally {
      link.forget(id);
    }
  }
}
