import type { ClusterConfig } from "../model/cluster-config.js";
import { InvalidArgumentError } from "../base/errors.js";

/** For each receiver, the senders whose messages are lost. */
type BlockedSenders = Map<string, Set<string>>;

export interface Cuts {
  zones: BlockedSenders;
  nodes: BlockedSenders;
}

export interface CutOptions {
  /** Drops only what the first sends to the second. */
  oneWay?: boolean;
}

/** Records which links are cut. The in-memory network and the testbed's proxies consult it for each message. */
export class CutTable {
  readonly cuts: Cuts = { zones: new Map(), nodes: new Map() };
  readonly #config: ClusterConfig;

  constructor(config: ClusterConfig) {
    this.#config = config;
  }

  /**
   * Cuts the link between `a` and `b`, each a zone or a node. A cut between two zones also drops clients' traffic. Any
   * other cut drops only messages between nodes.
   */
  cut(a: string, b: string, { oneWay = false }: CutOptions = {}): void {
    const [nodesOfA, nodesOfB] = [this.#nodesOf(a), this.#nodesOf(b)];
    if (a === b) throw new InvalidArgumentError(`${a} cannot be cut from itself; name two different zones or nodes`);
    if (this.#isZone(a) && this.#isZone(b)) block(this.cuts.zones, [a], [b], oneWay);
    else block(this.cuts.nodes, nodesOfA, nodesOfB, oneWay);
  }

  /** Cuts a zone from all other zones, or a node from all other nodes. */
  isolate(name: string): void {
    const zones = this.#config.zones.map((zone) => zone.name);
    const nodes = this.#config.zones.flatMap((zone) => zone.nodes);
    if (this.#isZone(name)) block(this.cuts.zones, [name], zones, false);
    else block(this.cuts.nodes, this.#nodesOf(name), nodes, false);
  }

  heal(): void {
    this.cuts.zones.clear();
    this.cuts.nodes.clear();
  }

  #isZone(name: string): boolean {
    return this.#config.zones.some((zone) => zone.name === name);
  }

  #nodesOf(name: string): string[] {
    const { zones } = this.#config;
    const zone = zones.find((each) => each.name === name);
    if (zone !== undefined) return zone.nodes;
    if (zones.some((each) => each.nodes.includes(name))) return [name];
    const known = zones.map((each) => `${each.name} (${each.nodes.join(", ")})`).join(", ");
    throw new InvalidArgumentError(`there is no zone or node "${name}"; name one of ${known}`);
  }
}

function block(blocked: BlockedSenders, senders: string[], receivers: string[], oneWay: boolean): void {
  for (const receiver of receivers) {
    const others = senders.filter((sender) => sender !== receiver);
    blocked.set(receiver, new Set([...(blocked.get(receiver) ?? []), ...others]));
  }
  if (!oneWay) block(blocked, receivers, senders, true);
}
