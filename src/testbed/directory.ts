import { mkdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { resolveFileTarget } from "../base/file-target.js";
import { ClusterDirectory, replaceFile } from "../embedded/cluster-directory.js";
import type { ChildState } from "./processes/child.js";
import type { SecurityFiles } from "./security.js";

export interface ProcessEntry {
  /** `null` while the process is stopped. If a node runs under a command prefix, this is the pid of that command. */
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
  /** Set if one process runs every node and server, so that every `pid` is the same. */
  embedded?: true;
  nodes: Record<string, { zone: string; dataDir: string; http: string; redis?: string | undefined } & ProcessEntry>;
}

/** A testbed's directory: the nodes' data, and also logs, NATS configuration, secrets and `cluster.json`. */
export class TestbedDirectory extends ClusterDirectory {
  get manifestFile(): string {
    return join(this.path, "cluster.json");
  }

  get securityDir(): string {
    return join(this.path, "security");
  }

  nodeLog(node: string): string {
    return join(this.path, "logs", `${node}.log`);
  }

  /** The dot in this file's name keeps it apart from the nodes' logs, as a node's name has none. */
  natsLog(server: string): string {
    return join(this.path, "logs", `nats.${server}.log`);
  }

  natsConfig(server: string): string {
    return join(this.path, "nats", `${server}.conf`);
  }

  wipe(node: string): void {
    rmSync(this.dataDir(node), { recursive: true, force: true });
    mkdirSync(this.dataDir(node), { recursive: true });
  }

  writeManifest(manifest: Manifest): void {
    replaceFile(this.manifestFile, JSON.stringify(manifest, null, 2) + "\n");
  }

  /** Removes `cluster.json`. Scripts wait for that file and signal its pids, so it must not outlast the cluster. */
  removeManifest(): void {
    if (statSync(this.manifestFile, { throwIfNoEntry: false })?.isFile()) rmSync(resolveFileTarget(this.manifestFile));
  }
}
