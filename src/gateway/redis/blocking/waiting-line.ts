import { setTimeout as sleep } from "node:timers/promises";
import type { ByteString } from "../../../base/byte-string.js";
import { failureOf } from "../outcome.js";
import type { PeerWaiters } from "./peer-waiters.js";
import type { Waiter } from "./waiter.js";

const retryMs = 250;

/** Lets the clients that have waited longer at other nodes go first. Returns false if it finds nothing under the key. */
export async function yieldToPeers(peers: PeerWaiters, key: ByteString, { client, sinceMs }: Waiter): Promise<boolean> {
  while (peers.hasEarlier(key, sinceMs)) {
    const count = await client.call(["exists", key]);
    if (count !== 1) return count !== 0;
    await peers.awaitProgress(key, sinceMs);
  }
  return true;
}

/** The clients that are blocked on one key at this node. Whenever the key changes, they try in the order of their arrival. */
export class WaitingLine {
  readonly #key: ByteString;
  readonly #peers: PeerWaiters;
  /** Sorted by `sinceMs`. */
  readonly #waiters: Waiter[] = [];
  /** One waiter of each user listens for changes, so that no user depends on another's rights. */
  readonly #listeners = new Map<string, { waiter: Waiter; stop: () => void }>();
  #hasChanged = false;
  #isServing = false;
  /** Each is called after a round that begins later than it was added. */
  readonly #afterRound: (() => void)[] = [];

  constructor(key: ByteString, peers: PeerWaiters) {
    this.#key = key;
    this.#peers = peers;
  }

  get isEmpty(): boolean {
    return this.#waiters.length === 0;
  }

  add(waiter: Waiter): void {
    const index = this.#waiters.findLastIndex(({ sinceMs }) => sinceMs <= waiter.sinceMs) + 1;
    this.#waiters.splice(index, 0, waiter);
    if (index === 0) this.#peers.announce(this.#key, waiter.sinceMs);
    // The key may have changed since the waiter's first try. A new listener reports that by itself.
    if (this.#listeners.has(waiter.client.user)) this.#wake();
    else this.#listen(waiter);
  }

  remove(waiter: Waiter): void {
    const { user } = waiter.client;
    const index = this.#waiters.indexOf(waiter);
    this.#waiters.splice(index, 1);
    if (index === 0) this.#peers.announce(this.#key, this.#waiters[0]?.sinceMs ?? null);
    const listener = this.#listeners.get(user);
    if (listener?.waiter !== waiter) return;
    listener.stop();
    this.#listeners.delete(user);
    const successor = this.#waiters.findLast(({ client }) => client.user === user);
    if (successor) this.#listen(successor);
  }

  /** Resolves once those in the line have had their chance at what is under the key now. */
  serveFirst(): Promise<void> {
    return new Promise((resolve) => {
      this.#afterRound.push(resolve);
      this.#wake();
    });
  }

  #listen(waiter: Waiter): void {
    const { user, executor } = waiter.client;
    this.#listeners.set(user, { waiter, stop: executor.listen(this.#key, () => this.#wake()) });
  }

  #wake(): void {
    this.#hasChanged = true;
    if (!this.#isServing) void this.#serve();
  }

  async #serve(): Promise<void> {
    this.#isServing = true;
    while (this.#hasChanged) {
      this.#hasChanged = false;
      const afterRound = this.#afterRound.splice(0);
      const hasFailed = await this.#runRound();
      for (const done of afterRound) done();
      if (!hasFailed) continue;
      await sleep(retryMs, undefined, { ref: false });
      this.#hasChanged = true;
    }
    this.#isServing = false;
  }

  /** Returns true if the key's partition could not be reached. */
  async #runRound(): Promise<boolean> {
    for (const waiter of [...this.#waiters]) {
      if (waiter.isDone) continue;
      try {
        const result = (await yieldToPeers(this.#peers, this.#key, waiter)) ? await waiter.tryKey(this.#key) : "empty";
        if (result !== "passed") return result === "failed";
      } catch (error) {
        waiter.end(failureOf(waiter.client, error));
      }
    }
    return false;
  }
}
