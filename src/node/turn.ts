import type { Clock } from "../base/environment.js";

/** Deferred work can defer more work. After this many rounds the rest waits for the next turn, so that input is handled. */
const roundsMax = 8;

/**
 * One pass of a node's event loop. The work of all partitions is batched by the turn, and no batch waits on a timer.
 *
 * 1. Input. Each message that is ready is handled: a client's by `ClientEndpoint`, a peer's by `PeerTransport`. A write
 *    only joins its partition's queue. What a handler wants to propose, send or store is deferred to `#end`.
 * 2. Propose. Each leader puts its queued writes into a slot (`Writes`), and offers it to the replicas (`Replication`).
 * 3. Send. Each peer gets one envelope with all that the turn has for it (`PeerTransport.flush`).
 * 4. Sync. One commit takes all that the turn has written (`Store`). If a commit is running, this one follows it.
 *
 * The other steps of a write wait for the disk or the network, so each is part of a later turn.
 *
 * 5. Acknowledge. Once its commit is synced, and never before, a replica tells the leader (`Store.afterSync`).
 * 6. Apply. When a write quorum has acknowledged the slot, the leader applies it (`Log.commit`).
 * 7. Answer. Each client gets one message with all of that turn's results (`ClientEndpoint`).
 */
export class Turn {
  readonly #clock: Clock;
  #soon: (() => void)[] = [];
  #last: (() => void)[] = [];
  #scheduled = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Runs `action` once the input that is ready has been handled. This is for step 2, and other work that is batched. */
  soon(action: () => void): void {
    this.#soon.push(action);
    this.#schedule();
  }

  /** Runs `action` at the very end of the turn. This is for what leaves the process: steps 3, 4 and 7. */
  last(action: () => void): void {
    this.#last.push(action);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#clock.soon(() => this.#end());
  }

  #end(): void {
    // Propose.
    for (let round = 0; round < roundsMax && this.#soon.length > 0; round++) {
      for (const action of this.#soon.splice(0)) action();
    }
    // Send, sync and answer. None waits for another, so they run in the order in which they were asked for.
    for (const action of this.#last.splice(0)) action();
    this.#scheduled = false;
    if (this.#soon.length > 0 || this.#last.length > 0) this.#schedule();
  }
}
