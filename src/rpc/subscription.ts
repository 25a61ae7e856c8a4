import type { DPaxosError } from "../base/errors.js";
import { wait, type Task } from "../base/task.js";
import type { Change } from "../kv/commands.js";
import type { Update } from "../wire/streams.js";

/** What a subscription needs of its stream. */
interface SubscriptionOwner {
  nowMs(): number;
  /** Forgets the subscription, and has the node do so too. */
  cancel(id: number): void;
}

/**
 * The client's side of one subscription. It holds what a node has pushed until the reader takes it. Ending a subscription
 * is always safe, as its reader then asks again from the last revision that it has taken.
 */
export class Subscription {
  /** Every change up to this revision has arrived. */
  revision: number;
  hasEnded = false;
  /** Since when no reader has waited for it. It is Infinity while one does. */
  unreadSinceMs: number;
  readonly #owner: SubscriptionOwner;
  readonly #id: number;
  #changes: Change[] = [];
  #takenRevision: number;
  #wake: ((error: DPaxosError | undefined) => void) | undefined;

  constructor(owner: SubscriptionOwner, id: number, revision: number) {
    this.#owner = owner;
    this.#id = id;
    this.revision = this.#takenRevision = revision;
    this.unreadSinceMs = owner.nowMs();
  }

  /** Whether it has nothing more to give. */
  get isExhausted(): boolean {
    return this.hasEnded && this.revision === this.#takenRevision;
  }

  /** Waits until the revision has risen or the subscription has ended. Returns the changes up to `revision`. */
  *take(): Task<Change[]> {
    if (!this.hasEnded && this.revision === this.#takenRevision) {
      this.unreadSinceMs = Infinity;
      yield* wait<undefined>((done) => {
        this.#wake = done;
        return () => {
          this.#wake = undefined;
          this.end();
        };
      });
    }
    this.unreadSinceMs = this.#owner.nowMs();
    this.#takenRevision = this.revision;
    return this.#changes.splice(0);
  }

  handleUpdate([, from, to, changes, isLast]: Update): void {
    // An update that does not continue the last one has overtaken another, or follows one that was lost.
    if (from !== this.revision) return this.end();
    for (const change of changes) this.#changes.push(change);
    this.revision = to;
    if (isLast) this.end();
    else this.#wakeReader(undefined);
  }

  /** A reader that waits gets `error`, if there is one. */
  end(error?: DPaxosError): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.#owner.cancel(this.#id);
    this.#wakeReader(error);
  }

  #wakeReader(error: DPaxosError | undefined): void {
    const wake = this.#wake;
    this.#wake = undefined;
    wake?.(error);
  }
}
