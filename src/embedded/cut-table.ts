import type { ClusterConfig } from "../model/cluster-config.js";
import { InvalidArgumentError } from "../base/errors.js";

/** For each receiver, the senders whose messages are lost. */
export type Deafness = Map<string, Set<string>>;

export interface Cuts {
  zones: Deafness;
  nodes: Deafness;
}

export interface CutOptions {
  /** Loses only what the first sends to the second. */
  oneWay?: boolean;
}

/** Which links are cut. Whatever carries the messages acts on it. */
export class CutTable {
  readonly cuts: Cuts = { zones: new Map(), nodes: new Map() };
  readonly #config: ClusterConfig;

  constructor(config: ClusterConfig) {
    this.#config = config;
  }

  /** Two zones lose their gateways, and so their clients' traffic too. Otherwise only nodes lose each other. */
  cut(a: string, b: string, { oneWay = false }: CutOptions = {}): void {
    const [nodesOfA, nodesOfB] = [this.#nodesOf(a), this.#nodesOf(b)];
    if (a === b) throw new InvalidArgumentError(`${a} cannot be cut from itself; name two different zones or nodes`);
    if (this.#isZone(a) && this.#isZone(b)) sever(this.cuts.zones, [a], [b], oneWay);
    else sever(this.cuts.nodes, nodesOfA, nodesOfB, oneWay);
  }

  /** Cuts a zone from all other zones, or a node from all other nodes. */
  isolate(name: string): void {
    const zones = this.#config.zones.map((zone) => zone.name);
    const nodes = this.#config.zones.flatMap((zone) => zone.nodes);
    if (this.#isZone(name)) sever(this.cuts.zones, [name], zones, false);
    else sever(this.cuts.nodes, this.#nodesOf(name), nodes, false);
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

function sever(deafness: Deafness, senders: string[], receivers: string[], oneWay: boolean): void {
  for (const receiver of receivers) {
    const others = senders.filter((sender) => sender !== receiver);
    deafness.set(receiver, new Set([...(deafness.get(receiver) ?? []), ...others]));
  }
  if (!oneWay) sever(deafness, receivers, senders, true);
}
