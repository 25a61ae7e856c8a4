import { resolve } from "node:path";
import type { ConnectOptions } from "../sdk/types.js";
import type { ClusterConfig } from "../model/cluster-config.js";
import { loadClusterFile } from "../cluster/file/load.js";
import { InvalidArgumentError, messageOf, UnavailableError } from "../base/errors.js";
import { serveFaults, type Fault } from "./faults.js";
import type { ControlSocket } from "../embedded/control-socket.js";
import type { CutOptions } from "../embedded/cut-table.js";
import type { HttpSettings } from "./http-settings.js";
import { defaultPort } from "./defaults.js";
import { TestbedDirectory, type Manifest } from "./directory.js";
import { Links } from "./links/links.js";
import { findNatsServer } from "./processes/nats-binary.js";
import type { StartOptions } from "./processes/node-process.js";
import { checkPlannedPorts, planPorts, type PortPlan } from "./ports.js";
import { Processes } from "./processes/processes.js";
import { secureTestbed, type SecurityFiles } from "./security.js";
import type { WriteLatency } from "./write-latency.js";

export interface TestbedOptions {
  zonesFile: string;
  /** Holds the data, the logs and `cluster.json`. Data that is already there is reused. */
  dir: string;
  /** The first of 200 ports. Default: 4222. */
  port?: number;
  /** False runs without the link proxies: nothing is delayed, and nothing can be cut. Default: true. */
  delay?: boolean;
  /** How many NATS servers each zone has. Default: 1. */
  natsServers?: number;
  /** True asks for TLS and credentials; see `connectOptions`. Default: false. */
  secure?: boolean;
  /** The certificate and the origins of the nodes' HTTP ports. Default: neither. */
  http?: HttpSettings;
  /** False leaves `dpaxos init` to the caller. Default: true. */
  init?: boolean;
  /** True measures `writeLatencies` before `cluster.json` appears. Default: false. */
  measureWrites?: boolean;
  /** Options for the first start of single nodes. `null` leaves a node stopped. */
  nodes?: Record<string, StartOptions | null>;
  /** Called with events that the caller has not asked for: a download, or a process that ends by itself. */
  report?: (line: string) => void;
  /** Aborts the launch. It has no effect afterwards. */
  signal?: AbortSignal;
}

/**
 * A whole cluster on this machine: NATS servers in each zone, a process per node, and emulated links between them. A
 * `target` is a node's name, `nats:ZONE` for a zone's servers, or `nats:ZONE.N` for one of several. A process that ends
 * stays ended until `start`.
 */
export class Testbed {
  readonly config: ClusterConfig;
  readonly zonesFile: string;
  readonly #ports: PortPlan;
  readonly #directory: TestbedDirectory;
  readonly #http: HttpSettings;
  #control: ControlSocket | undefined;
  #links: Links | undefined;
  #launched: Processes | undefined;
  #security: SecurityFiles | undefined;
  #nonMembers: string[] = [];
  #writeLatencies = new Map<string, WriteLatency>();
  #isServing = false;
  #stopped: Promise<void> | undefined;

  /** Starts the cluster, and resolves once it serves. If it rejects, nothing is left running. */
  static async launch(options: TestbedOptions): Promise<Testbed> {
    const testbed = new Testbed(options);
    try {
      await testbed.#launch(options);
      return testbed;
    } catch (error) {
      await testbed.stop();
      throw error;
    }
  }

  private constructor({ zonesFile, dir, port = defaultPort, natsServers, http = {} }: TestbedOptions) {
    this.#http = http;
    this.config = loadClusterFile(zonesFile);
    this.zonesFile = resolve(zonesFile);
    this.#ports = planPorts(this.config, port, natsServers);
    this.#directory = new TestbedDirectory(dir, ["logs", "nats"]);
  }

  get dir(): string {
    return this.#directory.path;
  }

  /** For each node that came up as a non-member, the reason. */
  get nonMembers(): readonly string[] {
    return this.#nonMembers;
  }

  /** The time of a local write in each zone. Empty unless the launch had `measureWrites`. */
  get writeLatencies(): ReadonlyMap<string, WriteLatency> {
    return this.#writeLatencies;
  }

  /** What `cluster.json` says now. */
  manifest(): Manifest {
    return this.#processes.manifest();
  }

  /** Undefined unless the testbed is secure. */
  get security(): SecurityFiles | undefined {
    return this.#security;
  }

  /** The URL of the zone's first server. */
  natsUrl(zone: string): string {
    return this.#processes.serversIn(zone)[0].url;
  }

  natsUrls(zone: string): string[] {
    return this.#processes.serversIn(zone).map(({ url }) => url);
  }

  /** What `connect` needs for a client in `zone`. The role counts only on a secure testbed. */
  connectOptions(zone: string, role: "client" | "operator" = "operator"): ConnectOptions {
    return { servers: this.natsUrls(zone), zone, credentials: this.#security?.[role], ca: this.#security?.ca };
  }

  /** The URL at which the node reaches NATS for traffic between nodes. It leads through the link proxies, if any. */
  peerUrl(node: string): string {
    return this.#processes.node(node).peerUrl;
  }

  httpUrl(node: string): string {
    return this.#processes.node(node).details.http;
  }

  redisUrl(node: string): string | undefined {
    return this.#processes.node(node).details.redis;
  }

  logFile(node: string): string {
    return this.#directory.nodeLog(node);
  }

  /** Whether the node's `/readyz` says that it is a member that serves. */
  isReady(node: string): Promise<boolean> {
    return this.#processes.node(node).isReady();
  }

  /** Signals the target, and resolves once it has ended. SIGTERM allows `graceMs`, or five seconds, for a clean stop. */
  async kill(target: string, signal: "SIGKILL" | "SIGTERM" = "SIGKILL", graceMs?: number): Promise<void> {
    await Promise.all(this.#processes.find(target).map(({ child }) => child.end(signal, graceMs)));
  }

  /** Starts the target. Resolves once a node answers `/healthz`, or a server has its routes and gateways again. */
  async start(target: string, options?: StartOptions): Promise<void> {
    await this.#processes.start(target, options);
  }

  pause(target: string): void {
    this.#processes.setPaused(target, true);
  }

  resume(target: string): void {
    this.#processes.setPaused(target, false);
  }

  /** Kills the node and empties its data directory. */
  async wipe(node: string): Promise<void> {
    await this.#processes.node(node).child.end("SIGKILL");
    this.#directory.wipe(node);
  }

  /** Silently drops the messages between `a` and `b`, each a zone or a node. Cuts add up until `heal`. */
  async cut(a: string, b: string, options?: CutOptions): Promise<void> {
    await this.#proxiedLinks.cut(a, b, options);
  }

  /** Cuts a node from all other nodes, though not from clients; or a zone from all other zones and their clients. */
  async isolate(zoneOrNode: string): Promise<void> {
    await this.#proxiedLinks.isolate(zoneOrNode);
  }

  /** Limits each direction of the link between two zones to `mbit` Mbit/s, until `heal`. */
  async throttle(a: string, b: string, mbit: number): Promise<void> {
    await this.#proxiedLinks.throttle(a, b, mbit);
  }

  /** How many bytes have crossed from one zone to another since the launch, NATS's own among them. */
  async bytesCarried(from: string, to: string): Promise<number> {
    return await this.#proxiedLinks.bytesCarried(from, to);
  }

  /** Undoes every cut and throttle. It starts and resumes nothing. */
  async heal(): Promise<void> {
    await this.#links?.heal();
  }

  /** Does what `dpaxos fault` asks for. */
  async apply(fault: Fault): Promise<void> {
    if (fault.action === "heal") await this.heal();
    else if (fault.action === "cut") await this.cut(fault.from, fault.to, { oneWay: fault.oneWay });
    else if (fault.action === "throttle") await this.throttle(fault.from, fault.to, fault.mbit);
    else await this[fault.action](fault.target);
  }

  /** Ends every process, paused ones too, and keeps the data. */
  stop(): Promise<void> {
    return (this.#stopped ??= this.#stop());
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }

  async #launch({
    delay = true,
    secure = false,
    init = true,
    measureWrites = false,
    nodes = {},
    report,
    signal,
  }: TestbedOptions): Promise<void> {
    const [directory, ports] = [this.#directory, this.#ports];
    this.#control = await serveFaults(this.dir, async (fault) => {
      if (!this.#isServing) throw new UnavailableError(`the cluster in ${this.dir} is starting or stopping; try again`);
      await this.apply(fault);
    });
    directory.removeManifest();
    directory.claimFor(this.config);
    await checkPlannedPorts(ports);
    const natsBinary = await findNatsServer({ report, signal });
    const { files: security, keys } = secure ? await secureTestbed(this.config, directory.securityDir) : {};
    this.#security = security;
    if (delay) this.#links = await Links.open(this.config, ports, keys);
    signal?.throwIfAborted();

    const onChange = (problem?: string): void => {
      if (!this.#isServing) return;
      if (problem !== undefined) report?.(problem);
      const servers = [...this.#processes.servers.values()];
      this.#links?.setStopped(servers.filter(({ child }) => child.state === "stopped").map(({ name }) => name));
      try {
        directory.writeManifest(this.manifest());
      } catch (error) {
        report?.(`cluster.json in ${this.dir} is out of date: ${messageOf(error)}`);
      }
    };
    const { zonesFile } = this;
    const processes = new Processes({
      zonesFile,
      natsBinary,
      directory,
      ports,
      proxied: delay,
      security,
      http: this.#http,
      onChange,
    });
    this.#launched = processes;
    await unlessAborted(processes.startAll(nodes), signal);
    const zones = this.config.zones.map(({ name }) => name);
    if (init) {
      const { formCluster } = await import("./form-cluster.js");
      this.#nonMembers = await unlessAborted(
        formCluster(this.config, processes, this.connectOptions(zones[0] ?? "")),
        signal,
      );
    }
    if (measureWrites) {
      const { measureWriteLatency } = await import("./write-latency.js");
      const { connect } = await import("../sdk/client.js");
      const writeLatencies = measureWriteLatency(zones, (zone, timeoutMs) =>
        connect({ ...this.connectOptions(zone), timeoutMs }),
      );
      this.#writeLatencies = await unlessAborted(writeLatencies, signal);
    }
    directory.writeManifest(this.manifest());
    this.#isServing = true;
  }

  async #stop(): Promise<void> {
    if (this.#isServing) this.#directory.removeManifest();
    this.#isServing = false;
    await this.#launched?.stop();
    await this.#links?.close();
    await this.#control?.close();
  }

  get #processes(): Processes {
    if (this.#launched === undefined) throw new Error("a testbed was used before its launch");
    return this.#launched;
  }

  get #proxiedLinks(): Links {
    if (this.#links !== undefined) return this.#links;
    throw new InvalidArgumentError(
      "links cannot be cut or throttled, because --no-delay took their proxies out; start without it",
    );
  }
}

function unlessAborted<T>(work: Promise<T>, signal?: AbortSignal): Promise<T> {
  return new Promise((settle, reject) => {
    const abort = (): void => reject(new UnavailableError("the launch was given up"));
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    void work.then(settle, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}
