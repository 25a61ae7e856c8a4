import type { Clock } from "../base/environment.js";
import type { OwnAcknowledgement, Proposer, TurnScheduler } from "../partition/ports.js";
import type { CommitScheduler } from "../storage/store.js";

/** Deferred work can defer more work. After this many rounds the rest waits for the next turn, so that input is handled. */
const roundsMax = 8;

/** What a node has queued for the network. */
interface Outputs {
  peers: { readonly hasItemsForSelf: boolean; deliverToSelf(): void; flush(): void };
  clients: { flush(): void };
}

/**
 * Runs a node's turn: one pass of its event loop. The work of all partitions is batched by the turn, and no batch waits
 * on a timer.
 *
 * The first phase, input, is the event loop's own. It hands each message that is ready to `ClientEndpoint` or to
 * `PeerTransport`. A write only joins its partition's queue, and nothing leaves the process yet. The other phases are
 * `#proposeAndSend`, `#sync` and `handleSynced`, in that order.
 *
 * A leader applies a slot as soon as a write quorum has acknowledged it. That is after its own sync, or during the input
 * of a later turn, whose send phase then carries the answer.
 */
export class Turn implements TurnScheduler, CommitScheduler {
  /** Set once the node is connected. */
  outputs: Outputs | undefined;
  readonly #clock: Clock;
  readonly #proposers: Proposer[] = [];
  readonly #deferred: (() => void)[] = [];
  readonly #last: (() => void)[] = [];
  readonly #ownAcknowledgements: OwnAcknowledgement[] = [];
  #hasOutput = false;
  #storeToCommit: { commit(): void } | undefined;
  #isScheduled = false;
  #isHandlingSync = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  propose(proposer: Proposer): void {
    this.#proposers.push(proposer);
    this.#schedule();
  }

  acknowledgeAfterSync(own: OwnAcknowledgement): void {
    this.#ownAcknowledgements.push(own);
  }

  soon(action: () => void): void {
    this.#deferred.push(action);
    this.#schedule();
  }

  /** Runs `action` once this turn has sent its messages. */
  last(action: () => void): void {
    this.#last.push(action);
    this.#schedule();
  }

  /** Notes that a message for a peer or an answer for a client has been queued. */
  requestSend(): void {
    this.#hasOutput = true;
    this.#schedule();
  }

  requestCommit(store: { commit(): void }): void {
    this.#storeToCommit = store;
    this.#schedule();
  }

  readonly #proposeAndSend = (): void => {
    // Propose. Each leader puts its queued writes into a slot, stores it, and queues it for the other replicas.
    for (let round = 0; round < roundsMax && this.#hasDeferredWork; round++) {
      this.outputs?.peers.deliverToSelf();
      for (const action of this.#deferred.splice(0)) action();
      for (const proposer of this.#proposers.splice(0)) proposer.propose();
    }
    // Send. Each peer gets the slots of all partitions together, and each client all of its answers.
    this.#hasOutput = false;
    this.outputs?.peers.flush();
    this.outputs?.clients.flush();
    for (const action of this.#last.splice(0)) action();
  };

  readonly #sync = (): void => {
    // Sync. One commit takes all that the turn has written. If a commit is running, this one follows it.
    const store = this.#storeToCommit;
    this.#storeToCommit = undefined;
    store?.commit();
    this.#isScheduled = false;
    this.#scheduleIfNeeded();
  };

  /** Ends the turn whose commit has been synced. New writes wait for the next turn, so that they still form batches. */
  handleSynced(commit: number, waiting: (() => void)[]): void {
    this.#isHandlingSync = true;
    // Acknowledge. Only now may a replica report what the commit holds (rule 4). It does so once for each batch.
    for (const action of waiting) action();
    // Apply. Each leader counts its own acknowledgement, and applies the slot if that completes a write quorum.
    for (const own of this.#ownAcknowledgements.splice(0)) {
      if (own.commit <= commit) own.leader.acknowledgeOwn(own.accepted);
      else this.#ownAcknowledgements.push(own);
    }
    this.outputs?.peers.deliverToSelf();
    // Answer. The acknowledgements and the results leave at once, without another pass of the event loop.
    this.#hasOutput = false;
    this.outputs?.peers.flush();
    this.outputs?.clients.flush();
    this.#isHandlingSync = false;
    this.#scheduleIfNeeded();
  }

  get #hasDeferredWork(): boolean {
    return this.#proposers.length > 0 || this.#deferred.length > 0 || this.outputs?.peers.hasItemsForSelf === true;
  }

  #scheduleIfNeeded(): void {
    if (this.#hasDeferredWork || this.#hasOutput || this.#storeToCommit || this.#last.length > 0) this.#schedule();
  }

  /**
   * The two callbacks run in the same pass of the event loop. The NATS library writes to its socket in a microtask, which
   * runs between them. So the followers get the slots before this node's sync can block its thread, and all sync at once.
   */
  #schedule(): void {
    if (this.#isScheduled || this.#isHandlingSync) return;
    this.#isScheduled = true;
    this.#clock.soon(this.#proposeAndSend);
    this.#clock.soon(this.#sync);
  }
}
