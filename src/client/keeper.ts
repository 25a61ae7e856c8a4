import { ClosedError, errorOf, type DPaxosError } from "../errors.js";
import type { ByteString } from "../kv/byte-string.js";
import { keepAlive, type Held } from "./hold.js";
import type { Session } from "./session.js";

/** Keeps a key alive for a lock or a group, and aborts a signal once that is no longer certain. */
export class Keeper {
  readonly #controller = new AbortController();
  readonly #stops: (() => void)[] = [];

  constructor(session: Session, partition: ByteString, held: Held, what: string) {
    const lose = (error: DPaxosError): void => this.stop(errorOf(error.code, `${what} is lost: ${error.message}`));
    this.#stops.push(session.onClose(lose), keepAlive(session.wire.caller, partition, held, lose));
    if (this.signal.aborted) this.stop(new ClosedError(`${what} is lost`));
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  stop(reason: DPaxosError): void {
    for (const stop of this.#stops.splice(0)) stop();
    this.#controller.abort(reason);
  }
}
