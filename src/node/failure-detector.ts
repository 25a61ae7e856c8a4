import type { Topology } from "../cluster/topology.js";
import type { NodeId } from "../model/node-id.js";
import type { Tuning } from "../model/tuning.js";
import type { Clock } from "../base/environment.js";
import type { ItemOf } from "../wire/envelopes.js";

interface Watched {
  boot: number;
  heardAtMs: number;
  zone: string;
  /** When its last heartbeat came, and when a part of a large message did. */
  pulseAtMs: number;
  fragmentAtMs: number;
  silenceMsMax: number;
  heard: boolean;
  /** What its last heartbeat said: that its disk works, and that it hears this node. */
  well: boolean;
  /** The rest of that heartbeat. */
  healthy: boolean;
  silent: NodeId[];
  /** When it last came up or went down. */
  changedAtMs: number;
}

/** Nodes watch each other, not partitions. A node is up if messages pass both ways and its disk works. */
export class FailureDetector {
  /** How often a node has come up or gone down. */
  changes = 0;
  readonly #self: NodeId;
  readonly #clock: Clock;
  readonly #tuning: Tuning;
  readonly #changed: (node: NodeId, isUp: boolean) => void;
  readonly #nodes = new Map<NodeId, Watched>();
  #tickedAtMs: number;

  constructor(
    self: NodeId,
    topology: Topology,
    clock: Clock,
    tuning: Tuning,
    changed: (node: NodeId, isUp: boolean) => void,
  ) {
    this.#self = self;
    this.#clock = clock;
    this.#tuning = tuning;
    this.#changed = (node, isUp) => {
      this.changes++;
      const watched = this.#nodes.get(node);
      if (watched) watched.changedAtMs = clock.monotonicMs();
      changed(node, isUp);
    };
    this.#tickedAtMs = clock.monotonicMs();
    this.watch(topology);
  }

  /** Follows a change of the members. */
  watch(topology: Topology): void {
    const tuning = this.#tuning;
    const zone = topology.zoneOf(this.#self);
    for (const node of this.#nodes.keys()) if (!topology.has(node)) this.#nodes.delete(node);
    for (const node of topology.nodes) {
      if (node === this.#self || this.#nodes.has(node)) continue;
      const other = topology.zoneOf(node);
      const farMs =
        other === zone ? 0 : 2 * tuning.remoteHeartbeatEvery * tuning.heartbeatMs + topology.rttMs(zone, other);
      // A node that has just started has heard no one yet, which is no reason to depose anyone.
      const now = this.#clock.monotonicMs();
      const trusted = { heard: true, well: true, healthy: true, silent: [] };
      this.#nodes.set(node, {
        boot: 0,
        heardAtMs: now,
        zone: other,
        pulseAtMs: now,
        fragmentAtMs: -Infinity,
        changedAtMs: now,
        silenceMsMax: tuning.downAfterMs + farMs,
        ...trusted,
      });
    }
    this.changes++;
  }

  /** How long the node has been up, or down. */
  steadyMs(node: NodeId): number {
    return this.#clock.monotonicMs() - (this.#nodes.get(node)?.changedAtMs ?? Infinity);
  }

  /** Whether the node says itself that it cannot serve, or is out of touch with this node and with all that are up. */
  isOut(node: NodeId): boolean {
    const watched = this.#nodes.get(node);
    if (!watched || this.isUp(node)) return false;
    if (watched.heard && !watched.healthy) return true;
    const isCutFrom = ([witness, { silent }]: [NodeId, Watched]): boolean =>
      !this.isUp(witness) || silent.includes(node) || (watched.heard && watched.silent.includes(witness));
    return [...this.#nodes].every(isCutFrom);
  }

  /** The nodes that this one does not hear. */
  get silent(): NodeId[] {
    const silent: NodeId[] = [];
    for (const [node, { heard }] of this.#nodes) if (!heard) silent.push(node);
    return silent;
  }

  isUp(node: NodeId, boot = Infinity): boolean {
    const watched = this.#nodes.get(node);
    return watched !== undefined && watched.heard && watched.well && watched.boot <= boot;
  }

  handleEnvelope(from: NodeId, boot: number, pulse: ItemOf<"pulse"> | undefined): void {
    const watched = this.#nodes.get(from);
    if (!watched || boot < watched.boot) return;
    const wasUp = watched.heard && watched.well;
    if (pulse) {
      watched.well = pulse.healthy && !pulse.silent.includes(this.#self);
      watched.healthy = pulse.healthy;
      watched.silent = pulse.silent;
      watched.pulseAtMs = this.#clock.monotonicMs();
    } else if (boot > watched.boot) watched.well = true;
    watched.boot = boot;
    watched.heard = true;
    watched.heardAtMs = this.#clock.monotonicMs();
    if (wasUp !== watched.well) this.#changed(from, watched.well);
  }

  fragmentAtMs(node: NodeId): number {
    return this.#nodes.get(node)?.fragmentAtMs ?? -Infinity;
  }

  /**
   * Rule 23: bytes that arrive are a sign of life. If they come while their sender's heartbeats are overdue, the link
   * from that zone is backed up, as after a sudden drop of its rate, and the silence of the others there proves nothing.
   */
  handleFragment(from: NodeId, isFar: boolean): void {
    const sender = this.#nodes.get(from);
    if (!sender) return;
    const now = (sender.fragmentAtMs = this.#clock.monotonicMs());
    const isBackedUp = isFar && now - sender.pulseAtMs > sender.silenceMsMax / 2;
    for (const watched of isBackedUp ? this.#nodes.values() : [sender])
      if (watched.heard && watched.zone === sender.zone) watched.heardAtMs = now;
  }

  tick(): void {
    const now = this.#clock.monotonicMs();
    // While this process stood still it could hear nothing, so that time is not held against the others.
    const stalledMs = Math.max(0, now - this.#tickedAtMs - 1.5 * this.#tuning.heartbeatMs);
    this.#tickedAtMs = now;
    for (const [node, watched] of this.#nodes) {
      watched.heardAtMs = Math.min(now, watched.heardAtMs + stalledMs);
      if (!watched.heard || now - watched.heardAtMs <= watched.silenceMsMax) continue;
      watched.heard = false;
      if (watched.well) this.#changed(node, false);
    }
  }
}
