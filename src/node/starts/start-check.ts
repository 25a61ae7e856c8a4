import type { Topology } from "../../cluster/topology.js";
import type { NodeId } from "../../model/node-id.js";
import type { Tuning } from "../../model/tuning.js";
import type { Clock } from "../../base/environment.js";

/** The other nodes of the zone, or those of the nearest zone for a node that is alone in its own. */
function peersToAsk(topology: Topology, self: NodeId): NodeId[] {
  const zone = topology.zoneOf(self);
  const byZone = [zone, ...topology.zonesByDistance(zone)].map((each) =>
    topology.membersIn(each).filter((node) => node !== self),
  );
  return byZone.find((nodes) => nodes.length > 0) ?? [];
}

/**
 * Asks a starting node's peers whether it may serve (rule 12). It waits until they have all cleared it, or for two
 * heartbeats, so that peers that are down cannot keep it from starting.
 */
export class StartCheck {
  readonly #clock: Clock;
  readonly #awaited: Set<NodeId>;
  readonly #asksMax: number;
  readonly #askEveryMs: number;
  readonly #ask: () => void;
  readonly #done: (isCleared: boolean) => void;
  /** The wait is counted in questions and not in time, because a stalled process hears no answer. */
  #asksLeft: number;
  #cancelTimer = (): void => undefined;

  constructor(
    { self, clock, tuning }: { self: NodeId; clock: Clock; tuning: Tuning },
    topology: Topology,
    ask: () => void,
    done: (isCleared: boolean) => void,
  ) {
    const peers = peersToAsk(topology, self);
    const rttMs = topology.rttMs(topology.zoneOf(self), topology.zoneOf(peers[0] ?? self));
    this.#clock = clock;
    this.#awaited = new Set(peers);
    this.#askEveryMs = tuning.heartbeatMs / 3;
    this.#asksLeft = this.#asksMax = Math.ceil((2 * tuning.heartbeatMs + 1.5 * rttMs) / this.#askEveryMs);
    this.#ask = ask;
    this.#done = done;
  }

  begin(): void {
    if (this.#awaited.size === 0) this.#done(true);
    else this.#tick();
  }

  handleClear(peer: NodeId): void {
    if (!this.#awaited.delete(peer) || this.#awaited.size > 0) return;
    this.cancel();
    this.#done(true);
  }

  /** The peer knows of another process of this name, which may serve or be about to. */
  handleWait(peer: NodeId): void {
    if (this.#awaited.has(peer)) this.#asksLeft = this.#asksMax;
  }

  cancel(): void {
    this.#cancelTimer();
  }

  #tick(): void {
    if (this.#asksLeft-- === 0) {
      this.#done(false);
      return;
    }
    this.#cancelTimer = this.#clock.after(this.#askEveryMs, () => this.#tick());
    this.#ask();
  }
}
