import { Client } from "../sdk/client.js";
import { initWithSession } from "../admin/init.js";
import { Session } from "../sdk/session.js";
import { awaitMembership } from "../admin/await-membership.js";
import { ClientTransport } from "../rpc/client-transport.js";
import type { CallObserver } from "../rpc/rpc-client.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { quote } from "../base/text.js";
import { ClosedError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { Clock } from "../base/environment.js";
import { systemClock, systemRandom } from "../base/system.js";
import { EmbeddedNode, type EmbeddedNodeOptions } from "./embedded-node.js";
import { Network } from "./network.js";

const formTimeoutMs = 60_000;

export interface EmbeddedClusterOptions {
  config: ClusterConfig;
  delay: boolean;
  optionsOfNode: (node: string) => Pick<EmbeddedNodeOptions, "configPath" | "dataDir" | "logger" | "http" | "slowMs">;
}

/** A cluster's nodes, network and clients, all in this process. `startCluster` and `dev --embedded` each run one. */
export class EmbeddedCluster {
  readonly config: ClusterConfig;
  readonly network: Network;
  readonly nodes = new Map<string, EmbeddedNode>();
  readonly #sessions = new Set<Session>();
  #closing: Promise<void> | undefined;

  /** Starts no node yet. */
  constructor({ config, delay, optionsOfNode }: EmbeddedClusterOptions) {
    const network = new Network(config, delay);
    this.config = config;
    this.network = network;
    for (const { name: zone, nodes: names } of config.zones) {
      for (const name of names)
        this.nodes.set(name, new EmbeddedNode({ config, name, zone, network, ...optionsOfNode(name) }));
    }
  }

  /**
   * Starts every node, and initializes the cluster unless the nodes' data shows that this has been done. Returns the
   * nodes that are not members, each with the reason.
   */
  async form(): Promise<Map<string, string>> {
    await Promise.all([...this.nodes.values()].map((node) => node.start()));
    const deadlineMs = performance.now() + formTimeoutMs;
    const session = await this.openOperatorSession(formTimeoutMs);
    try {
      await initWithSession(session, this.config, deadlineMs);
      return await awaitMembership(session, [...this.nodes.keys()], deadlineMs);
    } finally {
      await session.close();
    }
  }

  /** Opens a client in `zone`, by default the first one. */
  async connect(
    zone: string | undefined,
    timeoutMs: number,
    follow?: boolean,
    observer?: CallObserver,
    user?: string,
  ): Promise<Client> {
    const session = await this.#openSession(this.#checkZone(zone), timeoutMs, follow, user);
    session.connection.rpc.observer = observer;
    return new Client(session);
  }

  openOperatorSession(timeoutMs: number): Promise<Session> {
    return this.#openSession(this.#checkZone(undefined), timeoutMs);
  }

  node(name: string): EmbeddedNode {
    this.#checkOpen();
    const node = this.nodes.get(name);
    if (node) return node;
    throw new InvalidArgumentError(
      `there is no node ${quote(name)}; the nodes are ${[...this.nodes.keys()].join(", ")}`,
    );
  }

  /** Closes the clients and then the nodes. In that order, the clients can still release their locks. */
  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      await Promise.all([...this.#sessions].map((session) => session.close()));
      // The nodes stop one at a time, or each would wait for the others to take over its partitions.
      for (const node of this.nodes.values()) await node.stopGracefully();
      this.network.close();
    })());
  }

  async #openSession(zone: string, timeoutMs: number, follow?: boolean, user?: string): Promise<Session> {
    this.#checkOpen();
    if (![...this.nodes.values()].some((node) => node.isRunning))
      throw new UnavailableError("every node of the cluster is stopped; start one first");
    const connection = this.network.attach({ zone });
    // Timers end with the connection. Otherwise a handshake that `close` interrupts would retry until its deadline, and
    // keep the process alive.
    const after: Clock["after"] = (delayMs, action) =>
      systemClock.after(delayMs, () => {
        if (connection.connected) action();
      });
    const wire = new ClientTransport(connection, { ...systemClock, after }, systemRandom, user);
    wire.isClientRole = user !== undefined;
    const close = (): Promise<void> => {
      this.#sessions.delete(session);
      return connection.close();
    };
    const session = new Session(wire, { connected: true, close }, timeoutMs, follow);
    this.#sessions.add(session);
    await session.handshake(wire, zone, timeoutMs);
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
