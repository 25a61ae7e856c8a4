import { dirname, join, relative } from "node:path";
import { InvalidArgumentError } from "../../base/errors.js";
import { Child } from "./child.js";
import type { Manifest, ProcessEntry, ServerEntry, TestbedDirectory } from "../directory.js";
import type { HttpSettings } from "../http-settings.js";
import { NatsServer } from "./nats-server.js";
import { NodeProcess, type StartOptions } from "./node-process.js";
import type { PortPlan } from "../ports.js";
import { Reaper } from "./reaper.js";
import type { SecurityFiles } from "../security.js";

export interface ProcessesOptions {
  zonesFile: string;
  natsBinary: string;
  directory: TestbedDirectory;
  ports: PortPlan;
  proxied: boolean;
  security: SecurityFiles | undefined;
  http: HttpSettings;
  /** Called after any process changes its state, with the cause if it ended unexpectedly. */
  onChange: (problem?: string) => void;
}

const natsPrefix = "nats:";

/** The processes of a testbed, by the names that faults give them: a node's name, `nats:ZONE` or `nats:ZONE.N`. */
export class Processes {
  readonly servers = new Map<string, NatsServer>();
  readonly nodes = new Map<string, NodeProcess>();
  readonly #reaper: Reaper;
  readonly #security: SecurityFiles | undefined;

  /** Starts no server and no node yet. */
  constructor({ zonesFile, natsBinary, directory, ports, proxied, security, http, onChange }: ProcessesOptions) {
    const reaper = (this.#reaper = new Reaper(directory.manifestFile));
    this.#security = security;
    for (const server of ports.servers) {
      const name = natsPrefix + server.name;
      const child = new Child({ name, logFile: directory.natsLog(server.name), ipc: false, reaper, onChange });
      const configFile = directory.natsConfig(server.name);
      const securityDir = security && relative(dirname(configFile), join(directory.securityDir, "nats"));
      const options = { binary: natsBinary, configFile, ports: server, all: ports.servers, proxied, securityDir };
      this.servers.set(name, new NatsServer(child, options));
    }
    for (const node of ports.nodes) {
      const child = new Child({ name: node.name, logFile: directory.nodeLog(node.name), ipc: true, reaper, onChange });
      const dataDir = directory.dataDir(node.name);
      this.nodes.set(node.name, new NodeProcess(child, { zonesFile, dataDir, ports: node, proxied, security, http }));
    }
  }

  serversIn(zone: string): [NatsServer, ...NatsServer[]] {
    const [first, ...others] = [...this.servers.values()].filter((server) => server.zone === zone);
    if (first !== undefined) return [first, ...others];
    throw new InvalidArgumentError(`there is no zone "${zone}"; the zones are ${this.#zones.join(", ")}`);
  }

  node(name: string): NodeProcess {
    const node = this.nodes.get(name);
    if (node !== undefined) return node;
    throw new InvalidArgumentError(`there is no node "${name}"; the nodes are ${[...this.nodes.keys()].join(", ")}`);
  }

  /** The processes that `target` names. `nats:ZONE` names all the servers of the zone. */
  find(target: string): (NatsServer | NodeProcess)[] {
    const server = this.servers.get(target);
    if (server !== undefined) return [server];
    if (target.startsWith(natsPrefix) && target.includes(".")) {
      const known = [...this.servers.keys()].join(", ");
      throw new InvalidArgumentError(`there is no server "${target}"; the servers are ${known}`);
    }
    if (target.startsWith(natsPrefix)) return this.serversIn(target.slice(natsPrefix.length));
    if (this.nodes.has(target) || !this.#zones.includes(target)) return [this.node(target)];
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
      ...servers.map((server) => this.#waitUntilConnected(server)),
      ...[...this.nodes.values()].map(async (node) => {
        const options = chosen.get(node);
        if (options !== null) await node.start(options);
      }),
    ]);
  }

  async start(target: string, options?: StartOptions): Promise<void> {
    const all = this.find(target);
    const stopped = all.filter(({ child }) => child.state === "stopped");
    // If all are running already, starting the first one throws the error that says so.
    const chosen = stopped.length > 0 ? stopped : all.slice(0, 1);
    await Promise.all(chosen.map((each) => each.start(options)));
    await Promise.all(
      chosen.filter((each) => each instanceof NatsServer).map((server) => this.#waitUntilConnected(server)),
    );
  }

  setPaused(target: string, paused: boolean): void {
    const all = this.find(target);
    const alive = all.filter(({ child }) => child.state !== "stopped");
    for (const { child } of alive.length > 0 ? alive : all) child.setPaused(paused);
  }

  /** Stops the nodes and then the servers, so that the nodes can still reach each other while they shut down. */
  async stop(): Promise<void> {
    await Promise.all([...this.nodes.values()].map((node) => node.child.stopPermanently()));
    await Promise.all([...this.servers.values()].map((server) => server.child.stopPermanently()));
    await this.#reaper.close();
  }

  manifest(): Manifest {
    const entry = ({ pid, state }: Child): ProcessEntry => ({ pid, state });
    const entryOf = ({ url, child }: NatsServer): ServerEntry => ({ nats: url, ...entry(child) });
    const listed = (zone: string): Manifest["zones"][string]["servers"] =>
      [...this.servers].filter(([, each]) => each.zone === zone).map(([name, each]) => ({ name, ...entryOf(each) }));
    return {
      zones: Object.fromEntries(
        this.#zones.map((zone) => [zone, { ...entryOf(this.serversIn(zone)[0]), servers: listed(zone) }]),
      ),
      nodes: Object.fromEntries(
        [...this.nodes].map(([name, { details, child }]) => [name, { ...details, ...entry(child) }]),
      ),
      ...(this.#security && { security: this.#security }),
    };
  }

  get #zones(): string[] {
    return [...new Set([...this.servers.values()].map(({ zone }) => zone))];
  }

  /** Resolves once the running servers all reach each other. A route or a gateway is dialled from either side. */
  async #waitUntilConnected(server: NatsServer): Promise<void> {
    await server.child.waitUntil("join the other servers", async () => {
      const running = [...this.servers.values()].filter(({ child }) => child.state === "running");
      for (const each of running) if (!(await each.reaches(running))) return false;
      return true;
    });
  }
}
