import { Client } from "../sdk/client.js";
import { initOver } from "../admin/init.js";
import { Session } from "../sdk/session.js";
import { awaitStandings } from "../admin/await-membership.js";
import { ClientTransport } from "../rpc/client-transport.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { quote } from "../cluster/file/text.js";
import { ClosedError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { Clock } from "../base/environment.js";
import { systemClock, systemRandom } from "../base/system.js";
import { EmbeddedNode, type EmbeddedNodeOptions } from "./embedded-node.js";
import { Network } from "./network.js";

const formMsMax = 60_000;

export interface EngineOptions {
  config: ClusterConfig;
  delay: boolean;
  equip: (node: string) => Pick<EmbeddedNodeOptions, "configPath" | "dataDir" | "logger" | "http">;
}

/** The nodes of a cluster, their network and their clients, all in this process. The library and `dev` both run one. */
export class Engine {
  readonly config: ClusterConfig;
  readonly network: Network;
  readonly hosts = new Map<string, EmbeddedNode>();
  readonly #sessions = new Set<Session>();
  #closing: Promise<void> | undefined;

  /** Starts no node yet. */
  constructor({ config, delay, equip }: EngineOptions) {
    const network = new Network(config, delay);
    this.config = config;
    this.network = network;
    for (const { name: zone, nodes } of config.zones) {
      for (const name of nodes) this.hosts.set(name, new EmbeddedNode({ config, name, zone, network, ...equip(name) }));
    }
  }

  /** Starts every node, and makes a cluster of them unless their data says that they are one. Returns why any is no member. */
  async form(): Promise<Map<string, string>> {
    await Promise.all([...this.hosts.values()].map((host) => host.start()));
    const deadlineMs = performance.now() + formMsMax;
    const session = await this.#open(this.#checkZone(undefined), formMsMax);
    try {
      await initOver(session, this.config, deadlineMs);
      return await awaitStandings(session, [...this.hosts.keys()], deadlineMs);
    } finally {
      await session.close();
    }
  }

  /** In the first zone by default. */
  async connect(zone: string | undefined, timeoutMs: number, follow?: boolean): Promise<Client> {
    return new Client(await this.#open(this.#checkZone(zone), timeoutMs, follow));
  }

  host(name: string): EmbeddedNode {
    this.#checkOpen();
    const host = this.hosts.get(name);
    if (host) return host;
    throw new InvalidArgumentError(
      `there is no node ${quote(name)}; the nodes are ${[...this.hosts.keys()].join(", ")}`,
    );
  }

  /** The clients go first, so that they can still give up their locks. */
  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      await Promise.all([...this.#sessions].map((session) => session.close()));
      // Nodes that stopped together would wait for each other to take over their partitions.
      for (const host of this.hosts.values()) await host.retire();
      this.network.close();
    })());
  }

  async #open(zone: string, timeoutMs: number, follow?: boolean): Promise<Session> {
    this.#checkOpen();
    if (![...this.hosts.values()].some((host) => host.isRunning))
      throw new UnavailableError("every node of the cluster is stopped; start one first");
    const port = this.network.attach({ zone });
    // A greeting that `close` cuts short would go on asking until its deadline, and keep the process alive.
    const after: Clock["after"] = (delayMs, action) =>
      systemClock.after(delayMs, () => {
        if (port.connected) action();
      });
    const wire = new ClientTransport(port, { ...systemClock, after }, systemRandom);
    const close = (): Promise<void> => {
      this.#sessions.delete(session);
      return port.close();
    };
    const session = new Session(wire, { connected: true, close }, timeoutMs, follow);
    this.#sessions.add(session);
    await session.greet(wire, zone, timeoutMs);
    return session;
  }

  #checkZone(zone: string | undefined): string {
    const zones = this.config.zones.map(({ name }) => name);
    const found = zones.find((name) => zone === undefined || name === zone);
    if (found !== undefined) return found;
    throw new InvalidArgumentError(`there is no zone ${quote(zone ?? "")}; the zones are ${zones.join(", ")}`);
  }

  #checkOpen(): void {
    if (this.#closing) throw new ClosedError("the cluster is closed");
  }
}
