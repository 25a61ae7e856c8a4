import { closeSync, openSync, writeSync } from "node:fs";
import { pino, stdTimeFunctions } from "pino";
import type { ClusterConfig } from "../../model/cluster-config.js";
import { loadClusterFile } from "../../cluster/file/load.js";
import { EmbeddedCluster } from "../../embedded/embedded-cluster.js";
import { listen } from "./nats-listener.js";
import { InvalidArgumentError, UnavailableError } from "../../base/errors.js";
import type { Logger } from "../../base/environment.js";
import type { RedisOptions } from "../../gateway/redis/server.js";
import { serveFaults, type Fault } from "../faults.js";
import { httpUrlAt, redisUrlAt, type HttpSettings } from "../http-settings.js";
import { defaultPort } from "../defaults.js";
import { TestbedDirectory, type Manifest, type ProcessEntry } from "../directory.js";
import { checkPortsFree, loopback, planPorts, natsUrlAt, type NodePorts, type PortPlan } from "../ports.js";
import { Reaper } from "../processes/reaper.js";
import type { TestbedOptions } from "../testbed.js";
import { measureWriteLatency, type WriteLatency } from "../write-latency.js";

export type EmbeddedTestbedOptions = Pick<TestbedOptions, "zonesFile" | "dir" | "port" | "delay" | "signal" | "http">;

/** What `dev --embedded` runs: a testbed's directory, ports and faults, with every node in this process. */
export class EmbeddedTestbed {
  readonly config: ClusterConfig;
  /** For each node that came up as a non-member, such as one that has lost its data, the reason. */
  nonMembers: readonly string[] = [];
  writeLatencies: ReadonlyMap<string, WriteLatency> = new Map();
  readonly #zonesFile: string;
  readonly #ports: PortPlan;
  readonly #directory: TestbedDirectory;
  readonly #http: HttpSettings;
  readonly #closers: (() => unknown)[] = [];
  /** Set while the cluster serves. */
  #cluster: EmbeddedCluster | undefined;
  #stopped: Promise<void> | undefined;

  /** Starts the cluster, and resolves once it serves. If it rejects, nothing is left running. */
  static async launch(options: EmbeddedTestbedOptions): Promise<EmbeddedTestbed> {
    const testbed = new EmbeddedTestbed(options);
    try {
      await testbed.#launch(options);
      return testbed;
    } catch (error) {
      await testbed.stop();
      throw error;
    }
  }

  private constructor({ zonesFile, dir, port = defaultPort, http = {} }: EmbeddedTestbedOptions) {
    this.#http = http;
    this.config = loadClusterFile(zonesFile);
    this.#zonesFile = zonesFile;
    this.#ports = planPorts(this.config, port);
    this.#directory = new TestbedDirectory(dir, ["logs"]);
  }

  get dir(): string {
    return this.#directory.path;
  }

  natsUrls(zone: string): string[] {
    return this.#ports.servers.filter((server) => server.zone === zone).map(({ client }) => natsUrlAt(client));
  }

  httpUrl(node: string): string {
    return httpUrlAt(this.#portsOf(node).http, this.#http);
  }

  redisUrl(node: string): string | undefined {
    return redisUrlAt(this.#portsOf(node).redis, this.#http);
  }

  /** Stops every node, and keeps the data. */
  stop(): Promise<void> {
    return (this.#stopped ??= (async () => {
      if (this.#cluster) this.#directory.removeManifest();
      this.#cluster = undefined;
      for (const closer of this.#closers.toReversed()) await closer();
    })());
  }

  async #launch({ delay = true, signal }: EmbeddedTestbedOptions): Promise<void> {
    const [config, directory, closers] = [this.config, this.#directory, this.#closers];
    const { servers, nodes } = this.#ports;
    const control = await serveFaults(this.dir, (fault) => this.#apply(fault));
    closers.push(() => control.close());
    directory.removeManifest();
    directory.claimFor(config);
    await checkPortsFree([
      ...servers.map(({ client }) => client),
      ...nodes.flatMap(({ http, redis = http }) => [http, redis]),
    ]);
    const reaper = new Reaper(directory.manifestFile);
    closers.push(() => reaper.close());

    const cluster = new EmbeddedCluster({
      config,
      delay,
      optionsOfNode: (node) => ({
        configPath: this.#zonesFile,
        dataDir: directory.dataDir(node),
        logger: this.#openLog(node),
        http: { ...this.#http, host: loopback, port: this.#portsOf(node).http },
        redis: this.#redisOptions(node),
      }),
    });
    const abort = (): void => void cluster.close();
    closers.push(() => cluster.close());
    signal?.throwIfAborted();
    signal?.addEventListener("abort", abort);
    try {
      this.nonMembers = [...(await cluster.form()).values()];
      const zones = config.zones.map(({ name }) => name);
      this.writeLatencies = await measureWriteLatency(zones, (zone, timeoutMs) => cluster.connect(zone, timeoutMs));
    } finally {
      signal?.removeEventListener("abort", abort);
    }
    for (const { zone, client } of servers) {
      const listener = await listen(cluster.network, zone, client);
      closers.push(() => listener.close());
    }
    signal?.throwIfAborted();
    directory.writeManifest(this.#manifestOf(cluster));
    this.#cluster = cluster;
  }

  async #apply(fault: Fault): Promise<void> {
    const cluster = this.#cluster;
    if (!cluster) throw new UnavailableError(`the cluster in ${this.dir} is starting or stopping; try again`);
    const { links } = cluster.network;
    if (fault.action === "heal") links.heal();
    else if (fault.action === "cut") links.cut(fault.from, fault.to, fault);
    else if (fault.action === "isolate") links.isolate(fault.target);
    else if (fault.action === "throttle")
      throw new InvalidArgumentError(
        "an embedded cluster's links have no rate; run dev with a nats-server and without --embedded to throttle one",
      );
    else {
      const { action, target } = fault;
      const remedy = "run dev with a nats-server and without --embedded for that";
      if (action === "pause" || action === "resume")
        throw new InvalidArgumentError(
          `an embedded cluster is one process, and cannot ${action} a part of it; ${remedy}`,
        );
      if (target.startsWith("nats:"))
        throw new InvalidArgumentError(`an embedded cluster has no NATS server to ${action}; ${remedy}`);
      if (action === "start") await cluster.node(target).start();
      else await cluster.node(target).stop(action === "wipe" ? () => this.#directory.wipe(target) : undefined);
      if (this.#cluster) this.#directory.writeManifest(this.#manifestOf(cluster));
    }
  }

  #manifestOf(cluster: EmbeddedCluster): Manifest {
    const entry = (isRunning: boolean): ProcessEntry =>
      isRunning ? { pid: process.pid, state: "running" } : { pid: null, state: "stopped" };
    const zones = this.#ports.servers.map(({ zone, client }): [string, Manifest["zones"][string]] => {
      const server = { nats: natsUrlAt(client), ...entry(true) };
      return [zone, { ...server, servers: [{ name: `nats:${zone}`, ...server }] }];
    });
    const nodes = [...cluster.nodes].map(([name, { options, isRunning }]): [string, Manifest["nodes"][string]] => [
      name,
      {
        zone: options.zone,
        dataDir: options.dataDir,
        http: this.httpUrl(name),
        redis: this.redisUrl(name),
        ...entry(isRunning),
      },
    ]);
    return { embedded: true, zones: Object.fromEntries(zones), nodes: Object.fromEntries(nodes) };
  }

  #redisOptions(node: string): RedisOptions | undefined {
    const port = this.#portsOf(node).redis;
    return port === undefined ? undefined : { tls: this.#http.tls, host: loopback, port };
  }

  #portsOf(node: string): NodePorts {
    const ports = this.#ports.nodes.find(({ name }) => name === node);
    if (!ports) throw new InvalidArgumentError(`there is no node "${node}"`);
    return ports;
  }

  /** Opens a node's log, with the same file and format as when the node runs in a process of its own. */
  #openLog(node: string): Logger {
    let descriptor: number | undefined = openSync(this.#directory.nodeLog(node), "a");
    this.#closers.push(() => {
      if (descriptor !== undefined) closeSync(descriptor);
      descriptor = undefined;
    });
    const write = (line: string): void => {
      try {
        if (descriptor !== undefined) writeSync(descriptor, line);
      } catch {
        // A log on a full disk is no reason to stop.
      }
    };
    const formatters = { level: (level: string) => ({ level }) };
    return pino({ base: { node }, timestamp: stdTimeFunctions.isoTime, formatters }, { write });
  }
}
