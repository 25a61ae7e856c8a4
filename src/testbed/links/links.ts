import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { ClusterConfig } from "../../model/cluster-config.js";
import { InvalidArgumentError, UnavailableError, messageOf } from "../../base/errors.js";
import { type CutOptions, type Cuts, CutTable } from "../../embedded/cut-table.js";
import type { PortPlan } from "../ports.js";
import type { ProxyKeys } from "./proxy-tls.js";

export interface ProxySetup extends Pick<ClusterConfig, "rttMs" | "localRttMs"> {
  ports: PortPlan;
  /** Only on a secure testbed. */
  keys: ProxyKeys | undefined;
}

/** The state that is sent to the proxy thread after each change. */
export interface LinkState {
  cuts: Cuts;
  /** The servers that are not running, by name. */
  stopped: Set<string>;
  /** The rates of the throttled links, by `linkName`. */
  mbit: Map<string, number>;
}

/** The key for one direction of the link between two zones. */
export function linkName(from: string, to: string): string {
  return `${from} ${to}`;
}

/** The bytes that each link has carried, by `linkName`. */
type BytesByLink = Map<string, number>;

/**
 * The emulated links between zones and between nodes. A cut drops messages and leaves the connections up, so neither
 * side is notified, nothing arrives late, and traffic resumes as soon as it heals. Each call resolves once the proxies
 * have applied it.
 */
export class Links {
  readonly #table: CutTable;
  readonly #thread: Worker;
  /** The callers whose change the thread has yet to confirm, oldest first. */
  readonly #pendingSyncs: ((bytesByLink: BytesByLink) => void)[] = [];
  readonly #zones: string[];
  readonly #mbit = new Map<string, number>();
  #stopped = new Set<string>();
  #closed = false;

  static async open(config: ClusterConfig, ports: PortPlan, keys?: ProxyKeys): Promise<Links> {
    const workerData: ProxySetup = { ports, keys, rttMs: config.rttMs, localRttMs: config.localRttMs };
    const thread = new Worker(new URL("./proxy-thread.js", import.meta.url), { workerData, execArgv: [] });
    try {
      await once(thread, "message");
    } catch (error) {
      throw new UnavailableError(`the link proxies did not start: ${messageOf(error)}; choose other ports with --port`);
    }
    return new Links(config, thread);
  }

  private constructor(config: ClusterConfig, thread: Worker) {
    this.#table = new CutTable(config);
    this.#thread = thread;
    this.#zones = config.zones.map(({ name }) => name);
    thread.on("message", (bytesByLink: BytesByLink) => this.#pendingSyncs.shift()?.(bytesByLink));
  }

  async cut(a: string, b: string, options?: CutOptions): Promise<void> {
    this.#table.cut(a, b, options);
    await this.#syncProxies();
  }

  async isolate(name: string): Promise<void> {
    this.#table.isolate(name);
    await this.#syncProxies();
  }

  async throttle(a: string, b: string, mbit: number): Promise<void> {
    this.#checkZones(a, b);
    if (!(mbit > 0)) throw new InvalidArgumentError(`a link's rate must be above 0 Mbit/s, not ${mbit}`);
    this.#mbit.set(linkName(a, b), mbit).set(linkName(b, a), mbit);
    await this.#syncProxies();
  }

  async bytesCarried(from: string, to: string): Promise<number> {
    this.#checkZones(from, to);
    return (await this.#syncProxies()).get(linkName(from, to)) ?? 0;
  }

  async heal(): Promise<void> {
    this.#table.heal();
    this.#mbit.clear();
    await this.#syncProxies();
  }

  /** Makes the proxies of these servers' gateways refuse connections, as the stopped servers themselves would. */
  setStopped(servers: string[]): void {
    this.#stopped = new Set(servers);
    void this.#syncProxies();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#thread.terminate();
    for (const resolve of this.#pendingSyncs.splice(0)) resolve(new Map());
  }

  #checkZones(a: string, b: string): void {
    const other = [a, b].find((name) => !this.#zones.includes(name));
    if (other !== undefined) {
      const zones = this.#zones.join(", ");
      throw new InvalidArgumentError(`only links between zones have a rate, and "${other}" is none of ${zones}`);
    }
    if (a === b) throw new InvalidArgumentError(`${a} has no link to itself; name two different zones`);
  }

  #syncProxies(): Promise<BytesByLink> {
    if (this.#closed) throw new UnavailableError("the links cannot be changed, because the testbed has stopped");
    this.#thread.postMessage({ cuts: this.#table.cuts, stopped: this.#stopped, mbit: this.#mbit } satisfies LinkState);
    return new Promise((resolve) => this.#pendingSyncs.push(resolve));
  }
}
