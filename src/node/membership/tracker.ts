import type { Clock, Logger } from "../../base/environment.js";
import type { Membership } from "../../cluster/membership.js";
import { Topology } from "../../cluster/topology.js";
import { clusterVersionOf, latestClusterVersion } from "../../model/cluster-version.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { layout } from "../../storage/layout.js";
import type { Store } from "../../storage/store.js";
import type { Envelope, Item } from "../../wire/envelopes.js";
import type { ClusterRecords } from "../starts/identity.js";
import { explainNonMember, nonMemberStateOf, type NonMemberState } from "./non-member.js";

/** A node asks its peers for the membership no more often than this. */
const askEveryMs = 250;

interface MembershipTrackerOptions {
  self: NodeId;
  zone: string;
  /** The name in the node's cluster file. */
  clusterName: string;
  store: Store;
  clock: Clock;
  logger: Logger;
  send: (to: NodeId, item: Item) => void;
}

/** How the node acts on what the tracker learns. */
interface MembershipListener {
  /** Whether the node can act on a later membership now. If not, the peers will send it again. */
  canAdopt(): boolean;
  /** The node has never been a member, and has heard of this membership. */
  heard(membership: Membership): void;
  /** The membership has been written to the store, and is not synced yet. */
  stored(membership: Membership): void;
  /** The first membership that lists this node is synced. `isFounding` if it came from `dpaxos init`. */
  joined(isFounding: boolean, done: () => void): void;
  /** The node has joined before, and has stored this later membership, which may no longer list it. */
  adopted(membership: Membership): void;
}

/** Keeps the latest membership that the node has heard of, stores it, and exchanges it with peers. */
export class MembershipTracker {
  /** The latest that the node has heard of its cluster, whether or not it belongs to that. */
  records: ClusterRecords | undefined;
  readonly #options: MembershipTrackerOptions;
  readonly #listener: MembershipListener;
  /** Whether this disk has ever been a member's. It is `joining` until that is synced. */
  #phase: "outside" | "joining" | "joined";
  #askedAtMs = -Infinity;

  /** `stored` is what the disk holds. */
  constructor(options: MembershipTrackerOptions, stored: ClusterRecords | undefined, listener: MembershipListener) {
    this.#options = options;
    this.#listener = listener;
    this.records = stored;
    this.#phase = stored ? "joined" : "outside";
  }

  /** The records of the cluster that this node is, or has been, a member of. */
  get joinedCluster(): ClusterRecords | undefined {
    return this.#phase === "joined" ? this.records : undefined;
  }

  /** A node serves only while the membership lists this very incarnation (rule 12). */
  get isListed(): boolean {
    return this.records !== undefined && new Topology(this.records.membership.zones).has(this.#options.self);
  }

  get nonMemberState(): NonMemberState {
    return nonMemberStateOf(nameOf(this.#options.self), this.records?.membership, this.#phase === "joined");
  }

  get nonMemberProblem(): string {
    return explainNonMember(this.nonMemberState, nameOf(this.#options.self), this.#options.zone);
  }

  logNonMember(): void {
    this.#options.logger.warn({}, this.nonMemberProblem);
  }

  /**
   * Takes in what an envelope says about the membership, and answers a peer that asks for it. Returns whether the sender
   * has a later membership than this node, which then asks for it.
   */
  handleEnvelope({ cluster, from, version, roster: membership, items }: Envelope, isOwnCluster: boolean): boolean {
    const { clock, send } = this.#options;
    for (const item of items[0]?.kind === "pulse" ? [] : items) {
      if (item.kind === "members") this.learn({ genesis: item.genesis, membership: item.roster });
      else if (item.kind === "who" && this.joinedCluster)
        send(from, { kind: "members", genesis: this.joinedCluster.genesis, roster: this.joinedCluster.membership });
    }
    if (membership && isOwnCluster && this.#phase !== "outside") this.adopt(membership);
    const isBehind = isOwnCluster ? version > (this.records?.membership.version ?? 0) : !this.records && cluster !== "";
    if (isBehind && clock.monotonicMs() - this.#askedAtMs > askEveryMs) {
      this.#askedAtMs = clock.monotonicMs();
      send(from, { kind: "who" });
    }
    return isBehind;
  }

  /** Takes in a cluster's records, from a peer or from `dpaxos init`. The node joins if they are the first to list it. */
  learn(records: ClusterRecords, isFounding = false, done: () => void = () => undefined): void {
    const { store, clusterName } = this.#options;
    const { genesis, membership } = records;
    const known = this.records?.genesis.id === genesis.id ? this.records.membership : undefined;
    const hasJoined = this.#phase !== "outside";
    const isForeign =
      clusterVersionOf(membership) > latestClusterVersion || genesis.name !== clusterName || (hasJoined && !known);
    if (isForeign || hasJoined || (known && known.version >= membership.version)) {
      if (!isForeign) this.adopt(membership);
      done();
      return;
    }
    const stateBefore = this.nonMemberState;
    this.records = records;
    this.#listener.heard(membership);
    if (!this.isListed) {
      if (this.nonMemberState !== stateBefore) this.logNonMember();
      done();
      return;
    }
    this.#phase = "joining";
    store.writeRecord(layout.genesis, genesis);
    this.save(membership);
    store.afterSync(store.position, () => {
      this.#phase = "joined";
      this.#listener.joined(isFounding, done);
    });
  }

  /** Takes in a later membership. It is stored before all that follows from it, so no restart finds only the latter. */
  adopt(membership: Membership): void {
    if (!this.records || membership.version <= this.records.membership.version || !this.#listener.canAdopt()) return;
    this.records = { ...this.records, membership };
    this.save(membership);
    this.#listener.adopted(membership);
  }

  /** The data directory's format is never below the cluster version of the membership in it (rule 24). */
  save(membership: Membership, format = clusterVersionOf(membership)): void {
    const { store } = this.#options;
    store.raiseFormat(format);
    store.writeRecord(layout.membership, membership);
    this.#listener.stored(membership);
  }
}
