import type { Clock, Logger } from "../base/environment.js";
import type { Topology } from "../cluster/topology.js";
import { nameOf, type NodeId } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import type { ItemOf } from "../wire/envelopes.js";

interface PeerState {
  boot: number;
  zone: string;
  /** When anything last came from the peer. */
  heardAtMs: number;
  heartbeatAtMs: number;
  /** When a fragment of a large message last came from it. */
  fragmentAtMs: number;
  silenceMsMax: number;
  /** False once it has been silent for longer than `silenceMsMax`. */
  isHeard: boolean;
  /** What its last heartbeat said: whether it can serve, and which nodes it does not hear. */
  isHealthy: boolean;
  silentPeers: NodeId[];
  /** Whether it is healthy and hears this node. */
  isResponsive: boolean;
  /** When it last came up or went down. */
  changedAtMs: number;
}

interface FailureDetectorOptions {
  self: NodeId;
  boot: number;
  clock: Clock;
  tuning: Tuning;
  logger: Logger;
}

/**
 * Decides from heartbeats which peers are up. A peer is up if messages pass both ways and its disk works. One detector
 * serves all partitions, so an idle partition needs no heartbeats of its own.
 */
export class FailureDetector {
  /** How often a peer has come up or gone down, or the membership has changed. */
  changes = 0;
  /** The same without the changes of the membership, which also holds users, rules and the directories' places. */
  peerChanges = 0;
  readonly #options: FailureDetectorOptions;
  readonly #peers = new Map<NodeId, PeerState>();
  #tickedAtMs: number;

  constructor(options: FailureDetectorOptions) {
    this.#options = options;
    this.#tickedAtMs = options.clock.monotonicMs();
  }

  /** Sets the peers to watch. */
  updateTopology(topology: Topology): void {
    const { self, clock, tuning } = this.#options;
    const ownZone = topology.zoneOf(self);
    for (const node of this.#peers.keys()) if (!topology.has(node)) this.#peers.delete(node);
    for (const node of topology.nodes) {
      if (node === self || this.#peers.has(node)) continue;
      const zone = topology.zoneOf(node);
      const remoteMarginMs =
        zone === ownZone ? 0 : 2 * tuning.remoteHeartbeatEvery * tuning.heartbeatMs + topology.rttMs(ownZone, zone);
      const nowMs = clock.monotonicMs();
      // A new peer counts as up. Otherwise a node that has just started would run elections against healthy leaders.
      this.#peers.set(node, {
        boot: 0,
        zone,
        heardAtMs: nowMs,
        heartbeatAtMs: nowMs,
        fragmentAtMs: -Infinity,
        silenceMsMax: tuning.downAfterMs + remoteMarginMs,
        isHeard: true,
        isHealthy: true,
        silentPeers: [],
        isResponsive: true,
        changedAtMs: nowMs,
      });
    }
    this.changes++;
  }

  /** With `boot`, a node that has restarted since that boot counts as down. This node itself is otherwise always up. */
  readonly isUp = (node: NodeId, boot = Infinity): boolean => {
    if (node === this.#options.self) return boot >= this.#options.boot;
    const peer = this.#peers.get(node);
    return peer !== undefined && peer.isHeard && peer.isResponsive && peer.boot <= boot;
  };

  /** The number of the peer's latest start, or 0 before it has been heard. */
  bootOf(node: NodeId): number {
    return this.#peers.get(node)?.boot ?? 0;
  }

  /** How long the peer has been up, or down, without a change. */
  unchangedForMs(node: NodeId): number {
    return this.#options.clock.monotonicMs() - (this.#peers.get(node)?.changedAtMs ?? Infinity);
  }

  /** Whether the peer itself says that it cannot serve, or is out of touch with this node and every other that is up. */
  isDownForAll(node: NodeId): boolean {
    const peer = this.#peers.get(node);
    if (!peer || this.isUp(node)) return false;
    if (peer.isHeard && !peer.isHealthy) return true;
    const isCutOffFrom = ([other, { silentPeers }]: [NodeId, PeerState]): boolean =>
      !this.isUp(other) || silentPeers.includes(node) || (peer.isHeard && peer.silentPeers.includes(other));
    return [...this.#peers].every(isCutOffFrom);
  }

  /** The peers that this node does not hear. */
  get silentPeers(): NodeId[] {
    const silent: NodeId[] = [];
    for (const [node, { isHeard }] of this.#peers) if (!isHeard) silent.push(node);
    return silent;
  }

  fragmentAtMs(node: NodeId): number {
    return this.#peers.get(node)?.fragmentAtMs ?? -Infinity;
  }

  handleEnvelope(from: NodeId, boot: number, heartbeat: ItemOf<"pulse"> | undefined): void {
    const { self, clock } = this.#options;
    const peer = this.#peers.get(from);
    if (!peer || boot < peer.boot) return;
    const wasUp = peer.isHeard && peer.isResponsive;
    if (heartbeat) {
      peer.isResponsive = heartbeat.healthy && !heartbeat.silent.includes(self);
      peer.isHealthy = heartbeat.healthy;
      peer.silentPeers = heartbeat.silent;
      peer.heartbeatAtMs = clock.monotonicMs();
    } else if (boot > peer.boot) peer.isResponsive = true;
    peer.boot = boot;
    peer.isHeard = true;
    peer.heardAtMs = clock.monotonicMs();
    if (wasUp !== peer.isResponsive) this.#noteChange(from, peer, peer.isResponsive);
  }

  /**
   * Counts a fragment of a large message as a sign of life (rule 23). If it comes from another zone while its sender's
   * heartbeats are overdue, the link from that zone is congested, as after a sudden drop of its rate. The silence of the
   * other nodes there then proves nothing, so the fragment counts for all of them.
   */
  handleFragment(from: NodeId, isFromOtherZone: boolean): void {
    const sender = this.#peers.get(from);
    if (!sender) return;
    const nowMs = (sender.fragmentAtMs = this.#options.clock.monotonicMs());
    const isCongested = isFromOtherZone && nowMs - sender.heartbeatAtMs > sender.silenceMsMax / 2;
    for (const peer of isCongested ? this.#peers.values() : [sender])
      if (peer.isHeard && peer.zone === sender.zone) peer.heardAtMs = nowMs;
  }

  tick(): void {
    const { clock, tuning } = this.#options;
    const nowMs = clock.monotonicMs();
    // While this process was stalled it could hear nothing, so that time does not count as the peers' silence.
    const stalledMs = Math.max(0, nowMs - this.#tickedAtMs - 1.5 * tuning.heartbeatMs);
    this.#tickedAtMs = nowMs;
    for (const [node, peer] of this.#peers) {
      peer.heardAtMs = Math.min(nowMs, peer.heardAtMs + stalledMs);
      if (!peer.isHeard || nowMs - peer.heardAtMs <= peer.silenceMsMax) continue;
      peer.isHeard = false;
      if (peer.isResponsive) this.#noteChange(node, peer, false);
    }
  }

  #noteChange(node: NodeId, peer: PeerState, isUp: boolean): void {
    const { clock, logger } = this.#options;
    this.changes++;
    this.peerChanges++;
    peer.changedAtMs = clock.monotonicMs();
    logger[isUp ? "info" : "warn"]({ peer: nameOf(node) }, isUp ? "a peer is up" : "a peer is down");
  }
}
