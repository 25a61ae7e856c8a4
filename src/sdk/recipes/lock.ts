import { fromByteString, type ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { withFollow, type DataCaller } from "../../rpc/data-calls.js";
import { letGo, type Held } from "./lease.js";
import { KeepAlive } from "./keep-alive.js";
import { acquire, type Contender } from "./lock-queue.js";
import type { Session } from "../session.js";
import type { CallOptions, LockCheck } from "../types.js";

/** A lock that this client holds and keeps alive, until it is released or lost. */
export class Lock implements AsyncDisposable {
  /** Above the token of every earlier holder. */
  readonly token: number;
  /** For a transaction's `checks` in the lock's partition. It holds for as long as this holder has the lock. */
  readonly check: LockCheck;
  readonly #keeper: KeepAlive;

  /** Use `partition.lock`. The lock is kept from the very step that wins it, so no `close` can come between. */
  static *take(session: Session, caller: DataCaller, partition: ByteString, contender: Contender): Task<Lock> {
    const held = yield* acquire(caller, partition, contender, session.tidy);
    return new Lock(session, caller, partition, fromByteString(contender.lock), held);
  }

  private constructor(session: Session, caller: DataCaller, partition: ByteString, name: string, held: Held) {
    this.token = held.revision;
    this.check = { lock: name, token: held.revision };
    this.#keeper = new KeepAlive(session, {
      caller,
      partition,
      held,
      what: `lock ${JSON.stringify(name)}`,
      remove: (timeoutMs, follow) => letGo(withFollow(caller, follow), partition, held, timeoutMs),
    });
  }

  /** Aborts before anyone else can get the lock. A process that is paused sees that too late, so writes need `check`. */
  get signal(): AbortSignal {
    return this.#keeper.signal;
  }

  /** It never touches a later holder's lock, and may be called again. If it fails, the lock expires. */
  release(options: CallOptions = {}): Promise<void> {
    return this.#keeper.giveUp("the lock was released", options);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.signal.aborted) await this.release();
  }
}
