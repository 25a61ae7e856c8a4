import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { ClusterConfig } from "../cluster/config.js";
import { InvalidArgumentError, UnavailableError, messageOf } from "../errors.js";
import type { PortPlan } from "./ports.js";
import type { ProxyKeys } from "./proxy-tls.js";

export interface ProxySetup extends Pick<ClusterConfig, "rttMs" | "localRttMs"> {
  ports: PortPlan;
  /** Only on a secure testbed. */
  keys: ProxyKeys | undefined;
}

/** For each receiver, the senders whose messages are lost. */
export type Deafness = Map<string, Set<string>>;

export interface Cuts {
  zones: Deafness;
  nodes: Deafness;
}

/** What the proxies are told at each change. */
export interface LinkState {
  cuts: Cuts;
  /** The servers that are not running, by name. */
  stopped: Set<string>;
}

export interface CutOptions {
  /** Loses only what the first sends to the second. */
  oneWay?: boolean;
}

/**
 * The emulated links between zones and between nodes. A cut drops messages and leaves the connections up, so no one
 * is told of it, nothing arrives late, and traffic flows again the moment it heals. Each call resolves once the
 * proxies act on it.
 */
export class Links {
  readonly #config: ClusterConfig;
  readonly #thread: Worker;
  /** The callers whose change the thread has yet to confirm, oldest first. */
  readonly #waiting: (() => void)[] = [];
  #cuts: Cuts = { zones: new Map(), nodes: new Map() };
  #stopped = new Set<string>();
  #closed = false;

  static async open(config: ClusterConfig, ports: PortPlan, keys?: ProxyKeys): Promise<Links> {
    const workerData: ProxySetup = { ports, keys, rttMs: config.rttMs, localRttMs: config.localRttMs };
    const thread = new Worker(new URL("./proxies.js", import.meta.url), { workerData, execArgv: [] });
    try {
      await once(thread, "message");
    } catch (error) {
      throw new UnavailableError(`the link proxies did not start: ${messageOf(error)}; choose other ports with --port`);
    }
    return new Links(config, thread);
  }

  private constructor(config: ClusterConfig, thread: Worker) {
    this.#config = config;
    this.#thread = thread;
    thread.on("message", () => this.#waiting.shift()?.());
  }

  /** Two zones lose their gateways, and so their clients' traffic too. Otherwise only nodes lose each other. */
  async cut(a: string, b: string, { oneWay = false }: CutOptions = {}): Promise<void> {
    const [nodesOfA, nodesOfB] = [this.#nodesOf(a), this.#nodesOf(b)];
    if (a === b) throw new InvalidArgumentError(`${a} cannot be cut from itself; name two different zones or nodes`);
    if (this.#isZone(a) && this.#isZone(b)) sever(this.#cuts.zones, [a], [b], oneWay);
    else sever(this.#cuts.nodes, nodesOfA, nodesOfB, oneWay);
    await this.#apply();
  }

  /** Cuts a zone from all other zones, or a node from all other nodes. */
  async isolate(name: string): Promise<void> {
    const zones = this.#config.zones.map((zone) => zone.name);
    const nodes = this.#config.zones.flatMap((zone) => zone.nodes);
    if (this.#isZone(name)) sever(this.#cuts.zones, [name], zones, false);
    else sever(this.#cuts.nodes, this.#nodesOf(name), nodes, false);
    await this.#apply();
  }

  async heal(): Promise<void> {
    this.#cuts = { zones: new Map(), nodes: new Map() };
    await this.#apply();
  }

  /** Has the proxies of these servers' gateways refuse connections, as the servers themselves would. */
  setStopped(servers: string[]): void {
    this.#stopped = new Set(servers);
    void this.#apply();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#thread.terminate();
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  #apply(): Promise<void> {
    if (this.#closed) throw new UnavailableError("the links cannot be changed, because the testbed has stopped");
    this.#thread.postMessage({ cuts: this.#cuts, stopped: this.#stopped } satisfies LinkState);
    return new Promise((resolve) => this.#waiting.push(resolve));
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
