import { hashOf, type ByteString } from "../../../base/byte-string.js";
import type { NodeId } from "../../../model/node-id.js";
import type { Member } from "../../../node/member.js";
import type { ItemOf } from "../../../wire/envelopes.js";

/** How long a client stands back for an earlier one at another node, which may have gone without notice. */
const yieldMsMax = 500;

/**
 * Since when the other nodes of the zone have had a client blocked on each key. It decides only who pops first, so a
 * notice that is lost costs fairness or a short wait, and never an element.
 */
export class PeerWaiters {
  readonly #member: () => Member | undefined;
  readonly #keysMax: number;
  /** By node, and then by the hash of the key. */
  readonly #sinceMs = new Map<NodeId, Map<number, number>>();
  readonly #unsent = new Map<number, number | null>();
  readonly #yielding = new Set<() => void>();

  constructor(member: () => Member | undefined, keysMax: number) {
    this.#member = member;
    this.#keysMax = keysMax;
  }

  /** Tells the peers since when this node's first client has waited for the key. */
  announce(key: ByteString, sinceMs: number | null): void {
    if (this.#unsent.size === 0) setImmediate(() => this.#send());
    this.#unsent.set(hashOf(key), sinceMs);
  }

  handleNotice(from: NodeId, keys: ItemOf<"redisBlocked">["keys"]): void {
    const byHash = this.#sinceMs.get(from) ?? new Map<number, number>();
    this.#sinceMs.set(from, byHash);
    if (byHash.size > this.#keysMax) byHash.clear();
    for (const [hash, sinceMs] of keys) {
      if (sinceMs === null) byHash.delete(hash);
      else byHash.set(hash, sinceMs);
    }
    for (const check of this.#yielding) check();
  }

  hasEarlier(key: ByteString, sinceMs: number): boolean {
    return this.#sinceMs.size > 0 && this.#earlier(hashOf(key), sinceMs).length > 0;
  }

  /** Resolves once another node has served an earlier client. If none does in time, they lose their place. */
  awaitProgress(key: ByteString, sinceMs: number): Promise<void> {
    const hash = hashOf(key);
    const summary = (): string =>
      this.#earlier(hash, sinceMs)
        .map((byHash) => byHash.get(hash))
        .join();
    const before = summary();
    return new Promise((resolve) => {
      const finish = (hasProgress: boolean): void => {
        clearTimeout(timer);
        this.#yielding.delete(check);
        if (!hasProgress) for (const byHash of this.#earlier(hash, sinceMs)) byHash.delete(hash);
        resolve();
      };
      const timer = setTimeout(finish, yieldMsMax, false);
      const check = (): void => {
        if (before === "" || summary() !== before) finish(true);
      };
      this.#yielding.add(check);
      check();
    });
  }

  #earlier(hash: number, sinceMs: number): Map<number, number>[] {
    for (const node of this.#sinceMs.keys()) if (!this.#member()?.detector.isUp(node)) this.#sinceMs.delete(node);
    return [...this.#sinceMs.values()].filter((byHash) => (byHash.get(hash) ?? Infinity) < sinceMs);
  }

  #send(): void {
    this.#member()?.redis.sendBlocked([...this.#unsent]);
    this.#unsent.clear();
  }
}
