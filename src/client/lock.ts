import { ClosedError } from "../errors.js";
import type { ByteString } from "../kv/byte-string.js";
import { callFields, checkFields, checkSignal } from "./arguments.js";
import { letGo, type Held } from "./hold.js";
import { Keeper } from "./keeper.js";
import type { Session } from "./session.js";
import type { CallOptions, LockCheck } from "./types.js";

/** A lock that this client holds and keeps alive, until it is released or lost. */
export class Lock implements AsyncDisposable {
  /** Above the token of every earlier holder. */
  readonly token: number;
  /** For a transaction's `checks` in the lock's partition. It holds for as long as this holder has the lock. */
  readonly check: LockCheck;
  readonly #session: Session;
  readonly #partition: ByteString;
  readonly #held: Held;
  readonly #keeper: Keeper;

  /** Use `partition.lock`. */
  constructor(session: Session, partition: ByteString, name: string, held: Held) {
    this.token = held.revision;
    this.check = { lock: name, token: held.revision };
    this.#session = session;
    this.#partition = partition;
    this.#held = held;
    this.#keeper = new Keeper(session, partition, held, `lock ${JSON.stringify(name)}`);
  }

  /** Aborts before anyone else can get the lock. A process that is paused sees that too late, so writes need `check`. */
  get signal(): AbortSignal {
    return this.#keeper.signal;
  }

  /** It never touches a later holder's lock, and may be called again. If it fails, the lock expires. */
  async release(options: CallOptions = {}): Promise<void> {
    const session = this.#session;
    const timeoutMs = session.timeoutOf(checkFields("the options", options, callFields));
    this.#keeper.stop(new ClosedError("the lock was released"));
    await session.perform(letGo(session.wire.caller, this.#partition, this.#held, timeoutMs), checkSignal(options));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.signal.aborted) await this.release();
  }
}
