import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { withFollow, type DataRpc } from "../../rpc/data-calls.js";
import { releaseLease, type Lease } from "./lease.js";
import { KeepAlive } from "./keep-alive.js";
import { acquireLock, type LockRequest } from "./lock-queue.js";
import type { Session } from "../session.js";
import type { CallOptions, LockCheck } from "../types.js";

/** A lock that this client holds, from `partition.lock`. The client renews it until it is released or lost. */
export class Lock implements AsyncDisposable {
  /** The fencing token. It is greater than the token of every earlier holder. */
  readonly token: number;
  /**
   * A condition for the `checks` of a transaction in the lock's partition. It holds only while this holder has the
   * lock.
   */
  readonly check: LockCheck;
  readonly #keepAlive: KeepAlive;

  /** Internal: use `partition.lock`. Renewal starts in the step that acquires the lock, so a `close` cannot miss it. */
  static *take(session: Session, rpc: DataRpc, partition: ByteString, request: LockRequest): Task<Lock> {
    const lease = yield* acquireLock(rpc, partition, request, session.scheduleCleanup);
    return new Lock(session, rpc, partition, fromByteString(request.lock), lease);
  }

  private constructor(session: Session, rpc: DataRpc, partition: ByteString, name: string, lease: Lease) {
    this.token = lease.revision;
    this.check = { lock: name, token: lease.revision };
    this.#keepAlive = new KeepAlive(session, {
      rpc,
      partition,
      lease,
      label: `lock ${JSON.stringify(name)}`,
      remove: (timeoutMs, follow) => releaseLease(withFollow(rpc, follow), partition, lease, timeoutMs),
    });
  }

  /**
   * Aborts when the lock is released or lost, and before anyone else can get it. A paused process may see that too
   * late, so guard writes with `check`.
   */
  get signal(): AbortSignal {
    return this.#keepAlive.signal;
  }

  /**
   * Releases the lock. Calling it again is harmless, and never affects a later holder. If it fails, the lock expires.
   */
  release(options: CallOptions = {}): Promise<void> {
    return this.#keepAlive.release("the lock was released", options);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.signal.aborted) await this.release();
  }
}
