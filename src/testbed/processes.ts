import { InvalidArgumentError } from "../errors.js";
import { Child } from "./child.js";
import type { Manifest, ProcessEntry, TestbedDirectory } from "./directory.js";
import { NatsServer } from "./nats-server.js";
import { NodeProcess, type StartOptions } from "./node-process.js";
import type { PortPlan } from "./ports.js";
import { Reaper } from "./reaper.js";

export interface ProcessesOptions {
  zonesFile: string;
  natsBinary: string;
  directory: TestbedDirectory;
  ports: PortPlan;
  proxied: boolean;
  /** Called after any process changes its state, with the cause if it ended unasked. */
  onChange: (problem?: string) => void;
}

const natsPrefix = "nats:";

/** The processes of a testbed, by the names that faults give them: a node's name, or `nats:ZONE`. */
export class Processes {
  /** By zone. */
  readonly servers = new Map<string, NatsServer>();
  readonly nodes = new Map<string, NodeProcess>();
  readonly #reaper: Reaper;

  /** Starts no server and no node yet. */
  constructor({ zonesFile, natsBinary, directory, ports, proxied, onChange }: ProcessesOptions) {
    const reaper = (this.#reaper = new Reaper(directory.manifestFile));
    for (const zone of ports.zones) {
      const logFile = directory.natsLog(zone.name);
      const child = new Child({ name: natsPrefix + zone.name, logFile, ipc: false, reaper, onChange });
      const options = { binary: natsBinary, configFile: directory.natsConfig(zone.name), zone, zones: ports.zones };
      this.servers.set(zone.name, new NatsServer(child, { ...options, proxied }));
    }
    for (const node of ports.nodes) {
      const child = new Child({ name: node.name, logFile: directory.nodeLog(node.name), ipc: true, reaper, onChange });
      const dataDir = directory.dataDir(node.name);
      this.nodes.set(node.name, new NodeProcess(child, { zonesFile, dataDir, ports: node, proxied }));
    }
  }

  server(zone: string): NatsServer {
    const server = this.servers.get(zone);
    if (server !== undefined) return server;
    throw new InvalidArgumentError(`there is no zone "${zone}"; the zones are ${[...this.servers.keys()].join(", ")}`);
  }

  node(name: string): NodeProcess {
    const node = this.nodes.get(name);
    if (node !== undefined) return node;
    throw new InvalidArgumentError(`there is no node "${name}"; the nodes are ${[...this.nodes.keys()].join(", ")}`);
  }

  find(target: string): NatsServer | NodeProcess {
    if (target.startsWith(natsPrefix)) return this.server(target.slice(natsPrefix.length));
    if (this.nodes.has(target) || !this.servers.has(target)) return this.node(target);
    throw new InvalidArgumentError(
      `${target} is a zone; name one of its nodes, or its server as ${natsPrefix}${target}`,
    );
  }

  /** Starts everything but the nodes in `starts` that map to `null`. */
  async startAll(starts: Record<string, StartOptions | null>): Promise<void> {
    const chosen = new Map(Object.entries(starts).map(([name, options]) => [this.node(name), options]));
    const servers = [...this.servers.values()];
    await Promise.all(servers.map((server) => server.start()));
    // A server waits a second before it dials its gateways, and the nodes can load meanwhile.
    await Promise.all([
      ...servers.map((server) => server.joined(() => true)),
      ...[...this.nodes.values()].map(async (node) => {
        const options = chosen.get(node);
        if (options !== null) await node.start(options);
      }),
    ]);
  }

  async start(target: string, options?: StartOptions): Promise<void> {
    const found = this.find(target);
    await found.start(options);
    if (found instanceof NatsServer) await found.joined((zone) => this.server(zone).child.state === "running");
  }

  /** The nodes go first, so that they can still say their last words to each other. */
  async stop(): Promise<void> {
    await Promise.all([...this.nodes.values()].map((node) => node.child.retire()));
    await Promise.all([...this.servers.values()].map((server) => server.child.retire()));
    await this.#reaper.close();
  }

  manifest(): Manifest {
    const entry = ({ pid, state }: Child): ProcessEntry => ({ pid, state });
    return {
      zones: Object.fromEntries(
        [...this.servers].map(([zone, { url, child }]) => [zone, { nats: url, ...entry(child) }]),
      ),
      nodes: Object.fromEntries(
        [...this.nodes].map(([name, { details, child }]) => [name, { ...details, ...entry(child) }]),
      ),
    };
  }
}
