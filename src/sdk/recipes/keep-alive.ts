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
import { rethrowInPartition } from "../error-context.js";
import type { DataRpc } from "../../rpc/data-calls.js";
import { keepAlive, renewalTimeout, usableUntilMs, type Lease } from "./lease.js";
import type { Session } from "../session.js";
import type { CallOptions } from "../types.js";

/**
 * Waits to acquire a lock or to join a group. An unknown outcome is reported as `UNAVAILABLE`, since after any failure
 * the caller holds nothing.
 */
export async function awaitAcquisition<T>(session: Session, task: Task<T>, options: CallOptions): Promise<T> {
  try {
    return await session.perform(task, checkSignal(options));
  } catch (error) {
    if (!(error instanceof OutcomeUnknownError)) throw error;
    session.checkOpen(options);
    throw new UnavailableError(error.message.replace(/; [^;]*$/, ""), { cause: error });
  }
}

export interface KeepAliveOptions {
  rpc: DataRpc;
  partition: ByteString;
  lease: Lease;
  /** Names the lock or the group in error messages. */
  label: string;
  /** Deletes the key if it is still this client's. */
  remove(timeoutMs: number, follow?: boolean): Task<unknown>;
}

/** Renews the lease of a lock or a group member, and aborts a signal as soon as the lease may have been lost. */
export class KeepAlive {
  /** Whether the holder has released the lease, as opposed to having lost it. */
  isReleased = false;
  readonly #session: Session;
  readonly #target: KeepAliveOptions;
  readonly #controller = new AbortController();
  readonly #stops: (() => void)[] = [];
  #isRemoved = false;

  constructor(session: Session, target: KeepAliveOptions) {
    this.#session = session;
    this.#target = target;
    this.#stops.push(
      session.onClose((error) => this.abandon(error)),
      keepAlive(target.rpc, target.partition, target.lease, (error) => this.#markLost(error)),
    );
    if (this.#controller.signal.aborted) this.#stop(new ClosedError(`${target.label} is lost`));
  }

  get partition(): string {
    return fromByteString(this.#target.partition);
  }

  /**
   * Reading this also checks the clock, since no timer can fire while the holder's own code keeps the event loop busy.
   */
  get signal(): AbortSignal {
    const { lease } = this.#target;
    const { signal } = this.#controller;
    if (!signal.aborted && this.#session.connection.rpc.clock.monotonicMs() >= usableUntilMs(lease))
      this.#markLost(renewalTimeout(lease));
    return signal;
  }

  /** Aborts the signal, and then deletes the key. It does nothing on a closed client, as closing does both. */
  async release(reason: string, options: CallOptions): Promise<void> {
    const session = this.#session;
    try {
      const timeoutMs = session.timeoutOf(checkFields("the options", options, callFields));
      if (this.#isRemoved || session.isClosed) return;
      await session.perform(this.#remove(reason, timeoutMs, checkFollow(options)), checkSignal(options));
    } catch (error) {
      rethrowInPartition(this.partition, error);
    }
  }

  /** Aborts the signal with `cause`, and deletes the key in the background. */
  abandon(cause: DPaxosError): void {
    this.#markLost(cause);
    this.#removeLater();
  }

  *#remove(reason: string, timeoutMs: number, follow: boolean | undefined): Task<void> {
    this.isReleased = true;
    this.#stop(new ClosedError(reason));
    try {
      yield* this.#target.remove(timeoutMs, follow);
      this.#isRemoved = true;
    } finally {
      if (!this.#isRemoved) this.#removeLater(follow);
    }
  }

  #removeLater(follow?: boolean): void {
    this.#session.scheduleCleanup(() => this.#target.remove(this.#target.lease.ttlMs, follow));
  }

  #markLost(cause: DPaxosError): void {
    this.#stop(errorOf(cause.code, `${this.#target.label} is lost: ${cause.message}`));
  }

  #stop(reason: DPaxosError): void {
    for (const stop of this.#stops.splice(0)) stop();
    this.#controller.abort(inPartition(this.partition, reason));
  }
}
