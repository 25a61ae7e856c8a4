import { resolve } from "node:path";
import type { ClusterConfig } from "../cluster/config.js";
import { loadClusterFile } from "../cluster/file.js";
import { InvalidArgumentError, UnavailableError, messageOf } from "../errors.js";
import { type ControlSocket, type Fault, serveFaults } from "./control.js";
import { defaultPort } from "./defaults.js";
import { type Manifest, TestbedDirectory } from "./directory.js";
import { type CutOptions, Links } from "./links.js";
import { findNatsServer } from "./nats-binary.js";
import type { StartOptions } from "./node-process.js";
import { type PortPlan, checkPorts, planPorts } from "./ports.js";
import { Processes } from "./processes.js";
import type { Trial } from "./trial.js";

export interface TestbedOptions {
  zonesFile: string;
  /** Holds the data, the logs and `cluster.json`. What it holds already is taken up. */
  dir: string;
  /** The first of 200 ports. Default: 4222. */
  port?: number;
  /** False takes the link proxies out: nothing is delayed, and nothing can be cut. Default: true. */
  delay?: boolean;
  /** False leaves `dpaxos init` to the caller. Default: true. */
  init?: boolean;
  /** True times a write in each zone before `cluster.json` appears; see `trials`. Default: false. */
  trial?: boolean;
  /** How single nodes start at first; `null` leaves one stopped. */
  nodes?: Record<string, StartOptions | null>;
  /** Told of what happens unasked: a download, or a process that ends by itself. */
  report?: (line: string) => void;
  /** Gives up the launch. It has no effect afterwards. */
  signal?: AbortSignal;
}

/**
 * A whole cluster on this machine: a NATS server per zone, a process per node, and emulated links between them. A
 * `target` is a node's name, or `nats:ZONE` for a zone's server. A process that ends stays ended until `start`.
 */
export class Testbed {
  readonly config: ClusterConfig;
  readonly zonesFile: string;
  readonly #ports: PortPlan;
  readonly #directory: TestbedDirectory;
  #control: ControlSocket | undefined;
  #links: Links | undefined;
  #launched: Processes | undefined;
  #strangers: string[] = [];
  #trials = new Map<string, Trial>();
  #serving = false;
  #stopped: Promise<void> | undefined;

  /** Resolves once the cluster serves. If it rejects, nothing is left running. */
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

  private constructor({ zonesFile, dir, port = defaultPort }: TestbedOptions) {
    this.config = loadClusterFile(zonesFile);
    this.zonesFile = resolve(zonesFile);
    this.#ports = planPorts(this.config, port);
    this.#directory = new TestbedDirectory(dir);
  }

  get dir(): string {
    return this.#directory.path;
  }

  /** The nodes that came up at the launch without their data, and so are no members. */
  get strangers(): readonly string[] {
    return this.#strangers;
  }

  /** By zone, if the launch was asked for them. */
  get trials(): ReadonlyMap<string, Trial> {
    return this.#trials;
  }

  /** What `cluster.json` says now. */
  manifest(): Manifest {
    return this.#processes.manifest();
  }

  /** Where the zone's clients connect. */
  natsUrl(zone: string): string {
    return this.#processes.server(zone).url;
  }

  /** Where the node reaches its zone's server for traffic between nodes, with that traffic's delay. */
  peerUrl(node: string): string {
    return this.#processes.node(node).peerUrl;
  }

  httpUrl(node: string): string {
    return this.#processes.node(node).details.http;
  }

  logFile(node: string): string {
    return this.#directory.nodeLog(node);
  }

  /** Whether the node's `/readyz` says that it is a member that serves. */
  isReady(node: string): Promise<boolean> {
    return this.#processes.node(node).isReady();
  }

  /** Resolves once the process is gone. SIGTERM asks for a clean stop, and gives it five seconds. */
  async kill(target: string, signal: "SIGKILL" | "SIGTERM" = "SIGKILL"): Promise<void> {
    await this.#processes.find(target).child.end(signal);
  }

  /** Resolves once a node answers `/healthz`, or a server has its gateways again. */
  async start(target: string, options?: StartOptions): Promise<void> {
    await this.#processes.start(target, options);
  }

  pause(target: string): void {
    this.#processes.find(target).child.setPaused(true);
  }

  resume(target: string): void {
    this.#processes.find(target).child.setPaused(false);
  }

  /** Kills the node and empties its data directory. */
  async wipe(node: string): Promise<void> {
    await this.#processes.node(node).child.end("SIGKILL");
    this.#directory.wipe(node);
  }

  /** Silently loses the messages between `a` and `b`, each a zone or a node. Cuts add up until `heal`. */
  async cut(a: string, b: string, options?: CutOptions): Promise<void> {
    await this.#proxiedLinks.cut(a, b, options);
  }

  /** Cuts a node from all other nodes, though not from clients; or a zone from all other zones and their clients. */
  async isolate(zoneOrNode: string): Promise<void> {
    await this.#proxiedLinks.isolate(zoneOrNode);
  }

  /** Undoes every cut. It starts and resumes nothing. */
  async heal(): Promise<void> {
    await this.#links?.heal();
  }

  /** Does what `dpaxos fault` asks for. */
  async apply(fault: Fault): Promise<void> {
    if (fault.action === "heal") await this.heal();
    else if (fault.action === "cut") await this.cut(fault.from, fault.to, { oneWay: fault.oneWay });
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
    init = true,
    trial = false,
    nodes = {},
    report,
    signal,
  }: TestbedOptions): Promise<void> {
    const [directory, ports] = [this.#directory, this.#ports];
    this.#control = await serveFaults(this.dir, async (fault) => {
      if (!this.#serving) throw new UnavailableError(`the cluster in ${this.dir} is starting or stopping; try again`);
      await this.apply(fault);
    });
    directory.withdraw();
    directory.adopt(this.config);
    await checkPorts(ports);
    const natsBinary = await findNatsServer({ report, signal });
    if (delay) this.#links = await Links.open(this.config, ports);
    signal?.throwIfAborted();

    const onChange = (problem?: string): void => {
      if (!this.#serving) return;
      if (problem !== undefined) report?.(problem);
      try {
        directory.publish(this.manifest());
      } catch (error) {
        report?.(`cluster.json in ${this.dir} is out of date: ${messageOf(error)}`);
      }
    };
    const { zonesFile } = this;
    const processes = new Processes({ zonesFile, natsBinary, directory, ports, proxied: delay, onChange });
    this.#launched = processes;
    await unlessAborted(processes.startAll(nodes), signal);
    if (init) {
      const { formCluster } = await import("./formation.js");
      this.#strangers = await unlessAborted(formCluster(this.config, processes), signal);
    }
    if (trial) {
      const { tryWrites } = await import("./trial.js");
      const servers = new Map([...processes.servers].map(([zone, { url }]) => [zone, url]));
      this.#trials = await unlessAborted(tryWrites(servers), signal);
    }
    directory.publish(this.manifest());
    this.#serving = true;
  }

  async #stop(): Promise<void> {
    if (this.#serving) this.#directory.withdraw();
    this.#serving = false;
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
    throw new InvalidArgumentError("links cannot be cut, because --no-delay took their proxies out; start without it");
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
