import type { ByteString } from "../../base/byte-string.js";
import type { ClusterState } from "../../directory/ports.js";
import { partitionAt, timeAt, type Position, type TopicIndex } from "../../partition/stores/topic-index.js";
import { nodesOf } from "../../paxos/quorums.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { Observer } from "../observer.js";
import type { PartitionTable } from "../partitions/table.js";

/** How long an offered entry is kept from other consumers, unless it changes. */
const claimMs = 900;
const claimsMax = 65_536;
/** A replica offers an entry that is this late although its leader seems up, in case the leader's node does not. */
const lateMs = 5000;
/** It makes one such offer in this long, and the same one again after this long. */
const lateOfferEveryMs = 200;
const lateClaimMs = 10_000;

interface OffersOptions {
  cluster: Pick<ClusterState, "self" | "isUp">;
  table: Pick<PartitionTable, "infoOf" | "loadForOwnWork">;
  index: TopicIndex;
  observer: Pick<Observer, "count">;
}

function keyOf(topic: ByteString, id: number): string {
  return `${id} ${topic}`;
}

/**
 * Decides which due entries this node tells a consumer of. Every copy has the entry, and one node offers it to one
 * consumer at a time. An offer is only a hint: the partition's log decides who gets the work.
 */
export class Offers {
  readonly #options: OffersOptions;
  /** The offered entries, and until when each is kept from other consumers, by `keyOf`. The oldest comes first. */
  readonly #claims = new Map<string, { position: Position; untilMs: number }>();
  #lateOfferAtMs = -Infinity;

  constructor(options: OffersOptions) {
    this.#options = options;
  }

  /** Lets the partition be offered again. Returns the entry that was offered, if any. */
  release(topic: ByteString, id: number): Position | undefined {
    const claim = this.#claims.get(keyOf(topic, id));
    this.#claims.delete(keyOf(topic, id));
    return claim?.position;
  }

  /** Returns the entry's partition if it is to be offered now, and `isWanted` accepts its name. */
  claim(
    topic: ByteString,
    position: Position,
    nowMs: number,
    isWanted: (name: ByteString) => boolean,
  ): PartitionInfo | undefined {
    const { table, index, observer } = this.#options;
    const id = partitionAt(position);
    const key = keyOf(topic, id);
    const claimedForMs = (this.#claims.get(key)?.untilMs ?? 0) - nowMs;
    if (claimedForMs > 0 && claimedForMs <= lateClaimMs) return undefined;
    const info = table.infoOf(id);
    if (!info) {
      index.set(id, []);
      index.remove(topic, position);
      return undefined;
    }
    if (!isWanted(info.birth.name)) return undefined;
    const isOwn = this.#isResponsibleFor(info);
    if (!isOwn && !this.#takeLateOffer(timeAt(position), nowMs)) return undefined;
    const replica = table.loadForOwnWork(id);
    if (typeof replica === "string" || !replica.confirmTopic(topic, position)) return undefined;
    this.#claims.delete(key);
    this.#claims.set(key, { position, untilMs: nowMs + (isOwn ? claimMs : lateClaimMs) });
    observer.count(isOwn ? "partition_offered" : "partition_offered_late");
    return info;
  }

  /** Forgets the claims that have run out. */
  prune(nowMs: number): void {
    for (const [key, { untilMs }] of this.#claims) {
      if (untilMs > nowMs && untilMs <= nowMs + lateClaimMs && this.#claims.size <= claimsMax) return;
      this.#claims.delete(key);
    }
  }

  /** Whether this node is the last known leader, or the first replica that is up while the leader is down. */
  #isResponsibleFor({ view: { office } }: PartitionInfo): boolean {
    const { cluster } = this.#options;
    const candidates = [...(office.leader === null ? [] : [office.leader]), ...nodesOf(office.intent)];
    return candidates.find((node) => node === cluster.self || cluster.isUp(node)) === cluster.self;
  }

  #takeLateOffer(atMs: number, nowMs: number): boolean {
    if (nowMs - atMs < lateMs || Math.abs(nowMs - this.#lateOfferAtMs) < lateOfferEveryMs) return false;
    this.#lateOfferAtMs = nowMs;
    return true;
  }
}
