import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import type { ClusterConfig } from "../model/cluster-config.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { fileBehind } from "../base/file-target.js";
import type { ChildState } from "./processes/child.js";
import type { SecurityFiles } from "./security.js";

export interface ProcessEntry {
  /** `null` while it is stopped. Under a command prefix, this is the prefix's process. */
  pid: number | null;
  state: ChildState;
}

export interface ServerEntry extends ProcessEntry {
  nats: string;
}

/** What `cluster.json` holds. */
export interface Manifest {
  /** Each zone's first server, and under `servers` all of them, with the names that faults give them. */
  zones: Record<string, ServerEntry & { servers: (ServerEntry & { name: string })[] }>;
  security?: SecurityFiles;
  /** Set where one process runs every node and server, so that every `pid` is the same. */
  embedded?: true;
  nodes: Record<string, { zone: string; dataDir: string; http: string } & ProcessEntry>;
}

/** The files of a testbed. */
export class TestbedDirectory {
  readonly path: string;

  constructor(path: string, parts = ["data", "logs", "nats"]) {
    this.path = resolve(path);
    try {
      for (const part of parts) mkdirSync(join(this.path, part), { recursive: true });
    } catch (error) {
      throw new InvalidArgumentError(
        `${this.path} cannot hold a cluster: ${messageOf(error)}; choose another directory`,
      );
    }
  }

  get manifestFile(): string {
    return join(this.path, "cluster.json");
  }

  get securityDir(): string {
    return join(this.path, "security");
  }

  dataDir(node: string): string {
    return join(this.path, "data", node);
  }

  nodeLog(node: string): string {
    return join(this.path, "logs", `${node}.log`);
  }

  /** No node's name has a dot, so this is no node's log. */
  natsLog(server: string): string {
    return join(this.path, "logs", `nats.${server}.log`);
  }

  natsConfig(server: string): string {
    return join(this.path, "nats", `${server}.conf`);
  }

  /** Refuses the data of a cluster with other members, whose nodes would each fail in a way of their own. */
  adopt(config: ClusterConfig): void {
    const file = join(this.path, "members.txt");
    const members = config.zones.flatMap((zone) => zone.nodes.map((node) => `${zone.name} ${node}`)).sort();
    const wanted = [config.name, ...members].join("\n");
    const found = existsSync(file) && this.#hasData() ? readFileSync(file, "utf8").trim() : wanted;
    if (found !== wanted) {
      const [name = "", ...nodes] = found.split("\n");
      throw new InvalidArgumentError(
        `${this.path} holds the data of another cluster ("${name}", ${nodes.length} nodes) than the file describes ` +
          `("${config.name}", ${members.length} nodes); choose another directory, or delete this one to start afresh`,
      );
    }
    replaceFile(file, wanted + "\n");
  }

  wipe(node: string): void {
    rmSync(this.dataDir(node), { recursive: true, force: true });
    mkdirSync(this.dataDir(node), { recursive: true });
  }

  publish(manifest: Manifest): void {
    replaceFile(this.manifestFile, JSON.stringify(manifest, null, 2) + "\n");
  }

  /** Scripts wait for `cluster.json` and signal its pids, so it must not outlast the cluster. */
  withdraw(): void {
    if (statSync(this.manifestFile, { throwIfNoEntry: false })?.isFile()) rmSync(fileBehind(this.manifestFile));
  }

  #hasData(): boolean {
    return readdirSync(join(this.path, "data")).length > 0;
  }
}

function replaceFile(path: string, content: string): void {
  const target = fileBehind(path);
  rmSync(`${target}.new`, { force: true });
  writeFileSync(`${target}.new`, content, { flag: "wx" });
  renameSync(`${target}.new`, target);
}
