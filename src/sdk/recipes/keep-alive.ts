import {
  ClosedError,
  errorOf,
  inPartition,
  OutcomeUnknownError,
  UnavailableError,
  type DPaxosError,
} from "../../base/errors.js";
import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { callFields, checkFields, checkSignal, checkFollow } from "../arguments.js";
import { rethrowIn } from "../error-context.js";
import type { DataCaller } from "../../rpc/data-calls.js";
import { keepAlive, lateness, usableUntilMs, type Held } from "./lease.js";
import type { Session } from "../session.js";
import type { CallOptions } from "../types.js";

/** Waits for a lock or a place in a group. No outcome is unknown: after a failure the caller has neither. */
export async function obtain<T>(session: Session, task: Task<T>, options: CallOptions): Promise<T> {
  try {
    return await session.perform(task, checkSignal(options));
  } catch (error) {
    if (!(error instanceof OutcomeUnknownError)) throw error;
    session.checkOpen(options);
    throw new UnavailableError(error.message.replace(/; [^;]*$/, ""), { cause: error });
  }
}

export interface Kept {
  caller: DataCaller;
  partition: ByteString;
  held: Held;
  /** Its name in messages. */
  what: string;
  /** Deletes the key if it is still this client's. */
  remove(timeoutMs: number, follow?: boolean): Task<unknown>;
}

/** Keeps a key alive for a lock or a group, and aborts a signal once that is no longer certain. */
export class KeepAlive {
  /** Whether the holder has asked to be rid of the key, as against having lost it. */
  isGivenUp = false;
  readonly #session: Session;
  readonly #kept: Kept;
  readonly #controller = new AbortController();
  readonly #stops: (() => void)[] = [];
  #isRemoved = false;

  constructor(session: Session, kept: Kept) {
    this.#session = session;
    this.#kept = kept;
    this.#stops.push(
      session.onClose((error) => this.abandon(error)),
      keepAlive(kept.caller, kept.partition, kept.held, (error) => this.#lose(error)),
    );
    if (this.#controller.signal.aborted) this.#stop(new ClosedError(`${kept.what} is lost`));
  }

  get partition(): string {
    return fromByteString(this.#kept.partition);
  }

  /** No timer runs while the holder's own code does, so a holder that asks is answered by the clock. */
  get signal(): AbortSignal {
    const { held } = this.#kept;
    const { signal } = this.#controller;
    if (!signal.aborted && this.#session.wire.caller.clock.monotonicMs() >= usableUntilMs(held))
      this.#lose(lateness(held));
    return signal;
  }

  /** Aborts the signal, and then deletes the key. A closed client has seen to both. */
  async giveUp(reason: string, options: CallOptions): Promise<void> {
    const session = this.#session;
    try {
      const timeoutMs = session.timeoutOf(checkFields("the options", options, callFields));
      if (this.#isRemoved || session.isClosed) return;
      await session.perform(this.#remove(reason, timeoutMs, checkFollow(options)), checkSignal(options));
    } catch (error) {
      rethrowIn(this.partition, error);
    }
  }

  /** As `giveUp`, for when no one waits for the result. */
  abandon(cause: DPaxosError): void {
    this.#lose(cause);
    this.#removeLater();
  }

  *#remove(reason: string, timeoutMs: number, follow: boolean | undefined): Task<void> {
    this.isGivenUp = true;
    this.#stop(new ClosedError(reason));
    try {
      yield* this.#kept.remove(timeoutMs, follow);
      this.#isRemoved = true;
    } finally {
      if (!this.#isRemoved) this.#removeLater(follow);
    }
  }

  #removeLater(follow?: boolean): void {
    this.#session.tidy(() => this.#kept.remove(this.#kept.held.ttlMs, follow));
  }

  #lose(cause: DPaxosError): void {
    this.#stop(errorOf(cause.code, `${this.#kept.what} is lost: ${cause.message}`));
  }

  #stop(reason: DPaxosError): void {
    for (const stop of this.#stops.splice(0)) stop();
    this.#controller.abort(inPartition(this.partition, reason));
  }
}
