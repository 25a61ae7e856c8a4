import type { Clock } from "../base/environment.js";
import type { Tuning } from "../model/tuning.js";
import type { KnownCluster } from "./known-cluster.js";
import type { FailureDetector } from "./failure-detector.js";
import type { Health } from "./health.js";
import type { PeerTransport } from "./transport/peer-transport.js";

interface HeartbeatsOptions {
  cluster: Pick<KnownCluster, "membership">;
  detector: Pick<FailureDetector, "silentPeers">;
  health: Pick<Health, "canServe" | "isStopped">;
  peers: Pick<PeerTransport, "sendHeartbeat">;
  clock: Clock;
  tuning: Tuning;
}

/**
 * Sends a member's heartbeats. Its own zone gets every one. Other zones get one at once when its content has changed, and
 * otherwise one in `remoteHeartbeatEvery`.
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
    const { remoteHeartbeatEvery } = this.#options.tuning;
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
    const heartbeat = { kind: "pulse", healthy: health.canServe, silent: detector.silentPeers } as const;
    const summary = `${cluster.membership.version} ${String(heartbeat.healthy)} ${heartbeat.silent.length}`;
    const isNews = summary !== this.#sentToAll;
    peers.sendHeartbeat(heartbeat, isNews ? "all" : "zone");
    if (isNews) this.#ticksSinceSentToAll = 0;
    this.#sentToAll = summary;
    this.#sentAtMs = clock.monotonicMs();
  }
}
