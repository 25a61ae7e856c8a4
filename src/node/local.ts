import type { ClusterConfig } from "../model/cluster-config.js";
import type { Genesis } from "../cluster/genesis.js";
import { withRoundTripsOf, type Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import { ballotOf, type Ballot } from "../paxos/ballot.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import { mergeViews, type View } from "../paxos/view.js";
import type { Logger, Random } from "../base/environment.js";
import type { Store } from "../storage/store.js";
import { BulkSender } from "./transport/bulk-sender.js";
import type { Call } from "../wire/call.js";
import type { ClusterClock } from "./clock/cluster-clock.js";
import { FailureDetector } from "./failure-detector.js";
import type { Members } from "./starts/identity.js";
import type { Observer } from "./observer.js";
import type { PeerLink } from "./transport/peer-link.js";
import type { PeerTransport } from "./transport/peer-transport.js";
import { StoppedPartitions } from "./integrity/stopped-partitions.js";
import type { Turn } from "./scheduler.js";

/** What a node has from its start, before it is a member. */
export interface Equipment {
  self: NodeId;
  boot: number;
  bootedAtMs: number;
  tuning: Tuning;
  clock: ClusterClock;
  random: Random;
  turn: Turn;
  store: Store;
  post: PeerTransport;
  observer: Observer;
  logger: Logger;
  config: ClusterConfig;
  /** Takes in a roster that the directory has committed, if it is news. */
  adopt(roster: Membership): void;
  /** Serves any request, as if it came from a client. */
  serve(call: Call): void;
}

/** What every part of a member shares: who and where the node is, and what it knows of the others. */
export class Local {
  readonly has: Equipment;
  readonly self: NodeId;
  readonly name: string;
  readonly zone: string;
  readonly genesis: Genesis;
  roster: Membership;
  topology: Topology;
  /** The latest that this node knows of where the directory is. */
  directoryView: View;
  /** This node's own clients, by id. */
  readonly links = new Map<string, PeerLink>();
  readonly detector: FailureDetector;
  readonly bulk = new BulkSender(this);
  readonly stopped: StoppedPartitions;
  /** Set once the node has been told to stop. */
  leaving = false;
  #serial: number;
  #round = 0;

  constructor(equipment: Equipment, { genesis, roster }: Members) {
    const topology = new Topology(withRoundTripsOf(equipment.config, roster.zones));
    const { self, boot, clock, tuning, logger } = equipment;
    this.has = equipment;
    equipment.post.local = this;
    this.self = self;
    this.name = nameOf(self);
    this.zone = topology.zoneOf(self);
    this.genesis = genesis;
    this.topology = topology;
    this.roster = roster;
    this.stopped = new StoppedPartitions(logger, equipment.observer);
    this.directoryView = roster.directory;
    this.#serial = (boot % 2 ** 14) * 2 ** 38;
    this.detector = new FailureDetector(self, topology, clock, tuning, (node, isUp) => {
      logger[isUp ? "info" : "warn"]({ peer: nameOf(node) }, isUp ? "a peer is up" : "a peer is down");
    });
  }

  /** Rule 24: nothing of a higher version may be stored, sent to a peer or proposed. */
  get clusterVersion(): number {
    return clusterVersionOf(this.roster);
  }

  /** Why the disk cannot be relied on, if it cannot. The node then counts as down. */
  get diskProblem(): string | undefined {
    const { store, tuning } = this.has;
    if (store.failure) return `the disk of ${this.name} fails (${store.failure.message}); free space or replace it`;
    return store.busyMs > tuning.diskStuckMs ? `the disk of ${this.name} does not finish a write` : undefined;
  }

  readonly isUp = (node: NodeId, boot?: number): boolean =>
    node === this.self ? (boot ?? Infinity) >= this.has.boot : this.detector.isUp(node, boot);

  rttMs(node: NodeId): number {
    return this.topology.rttMs(this.zone, this.topology.zoneOf(node));
  }

  follow(roster: Membership): void {
    this.roster = roster;
    this.topology = new Topology(withRoundTripsOf(this.has.config, roster.zones));
    this.directoryView = mergeViews(this.directoryView, roster.directory);
    this.detector.watch(this.topology);
  }

  serial(): number {
    return ++this.#serial;
  }

  /** One counter serves all partitions, so a round is used once even if its partition has left memory in between. */
  ballotAbove([round]: Ballot): Ballot {
    this.#round = Math.max(this.#round, round) + 1;
    return ballotOf(this.#round, this.self, this.has.boot);
  }
}
