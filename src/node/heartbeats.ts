import type { Clock } from "../base/environment.js";
import type { NodeId } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import type { NodeLeases, SupportRequest } from "../paxos/node-leases.js";
import type { ItemOf } from "../wire/envelopes.js";
import type { KnownCluster } from "./known-cluster.js";
import type { FailureDetector } from "./failure-detector.js";
import type { Health } from "./health.js";
import type { PeerTransport } from "./transport/peer-transport.js";

interface HeartbeatsOptions {
  cluster: Pick<KnownCluster, "membership" | "clusterVersion" | "topology" | "zone">;
  detector: Pick<FailureDetector, "silentPeers">;
  health: Pick<Health, "canServe" | "isStopped">;
  leases: NodeLeases;
  peers: Pick<PeerTransport, "sendHeartbeat" | "sendNow">;
  clock: Clock;
  tuning: Tuning;
}

/**
 * Sends a member's heartbeats. Its own zone gets every one. Other zones get one at once when its content has changed, and
 * otherwise one in `remoteHeartbeatEvery`. Within the zone, heartbeats and their answers carry the leases between nodes.
 */
export class Heartbeats {
  readonly #options: HeartbeatsOptions;
  /** A summary of the last heartbeat that all zones got. It is cleared to make the next one go to all. */
  #sentToAll = "";
  #ticksSinceSentToAll = 0;
  #sentAtMs = 0;

  constructor(options: HeartbeatsOptions) {
    this.#options = options;
  }

  /** `tickNumber` counts ticks by the wall clock, so all nodes send to other zones in the same tick. */
  tick(tickNumber: number): void {
    const { cluster, leases, tuning } = this.#options;
    const { remoteHeartbeatEvery } = tuning;
    leases.tick((node) => cluster.topology.has(node));
    this.#ticksSinceSentToAll++;
    if (tickNumber % remoteHeartbeatEvery === 0 || this.#ticksSinceSentToAll >= remoteHeartbeatEvery)
      this.#sentToAll = "";
    this.send();
  }

  /** Called for each input. No timer runs while a flood of input is handled, and a busy node must not be taken for dead. */
  sendIfOverdue(nowMs: number): void {
    const { health, tuning } = this.#options;
    if (nowMs - this.#sentAtMs > 1.5 * tuning.heartbeatMs && !health.isStopped) this.send();
  }

  sendToAllZones(): void {
    this.#sentToAll = "";
    this.send();
  }

  send(): void {
    const { cluster, detector, health, peers, clock } = this.#options;
    const support = this.#supportRequest();
    const heartbeat = { kind: "pulse", healthy: health.canServe, silent: detector.silentPeers, support } as const;
    const summary = `${cluster.membership.version} ${String(heartbeat.healthy)} ${heartbeat.silent.length}`;
    const isNews = summary !== this.#sentToAll;
    peers.sendHeartbeat(heartbeat, isNews ? "all" : "zone");
    if (isNews) this.#ticksSinceSentToAll = 0;
    this.#sentToAll = summary;
    this.#sentAtMs = clock.monotonicMs();
  }

  /**
   * Answers a peer's request for support (rule 17). A node that is leaving gets none: if it is given up for lost, its
   * partitions are created anew without an election, which would have ended its epochs.
   */
  answer(from: NodeId, { support: request }: ItemOf<"pulse">): void {
    const { cluster, leases, peers } = this.#options;
    const { topology } = cluster;
    if (!request || cluster.clusterVersion < 2 || topology.zoneOf(from) !== cluster.zone) return;
    if (request.leaseMs > 0 && topology.isBarred(from)) return;
    const answer = leases.handleRequest(from, request);
    if (answer) peers.sendNow(from, { kind: "support", ...answer });
  }

  handleSupport(from: NodeId, answer: ItemOf<"support">): void {
    this.#options.leases.handleAnswer(from, answer);
  }

  /** Support lasts as long as the silence after which a node counts as down, so a failover hardly waits for it. */
  #supportRequest(): SupportRequest | undefined {
    const { cluster, health, leases, tuning } = this.#options;
    if (cluster.clusterVersion < 2) return undefined;
    if (health.isStopped) return leases.release();
    const hasPeers = cluster.topology.membersIn(cluster.zone).length > 1;
    return health.canServe && hasPeers ? leases.request(tuning.downAfterMs) : undefined;
  }
}
