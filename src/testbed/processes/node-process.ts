import { randomBytes } from "node:crypto";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { SecurityDirectory } from "../../security/files.js";
import type { Child } from "./child.js";
import { type NodePorts, loopback, urlAt } from "../ports.js";
import { probe } from "./probe.js";
import type { SecurityFiles } from "../security.js";

export interface NodeProcessOptions {
  zonesFile: string;
  dataDir: string;
  ports: NodePorts;
  /** Whether the peer connection goes through the node's link proxy. */
  proxied: boolean;
  security: SecurityFiles | undefined;
}

export interface StartOptions {
  /** A command that runs the node, such as `["prlimit", "--fsize=1000000"]`. It holds for this start only. */
  prefix?: string[];
}

const commandLine = fileURLToPath(new URL("../../cli/main.js", import.meta.url));

/** All nodes of a secure testbed share two tokens for HTTP. They lie beside its CA, and last as long. */
function tokenFlags({ ca }: SecurityFiles): string[] {
  const directory = new SecurityDirectory(dirname(ca));
  return ["client", "operator"].flatMap((role) => {
    const file = `tokens/${role}`;
    directory.write(file, directory.read(file) ?? `${randomBytes(32).toString("hex")}\n`, "secret");
    return [`--${role}-token-file`, directory.pathOf(file)];
  });
}

/** One node, run with the same command that an operator would use. */
export class NodeProcess {
  readonly child: Child;
  readonly #options: NodeProcessOptions;

  constructor(child: Child, options: NodeProcessOptions) {
    this.child = child;
    this.#options = options;
  }

  get details(): { zone: string; dataDir: string; http: string } {
    const { ports, dataDir } = this.#options;
    return { zone: ports.zone, dataDir, http: `http://${loopback}:${ports.http}` };
  }

  /** With commas, where the zone has several servers. */
  get peerUrl(): string {
    const { ports, proxied } = this.#options;
    return ports.links.map(({ server, peerProxy }) => urlAt(proxied ? peerProxy : server.client)).join();
  }

  /** Resolves once the process is up, which a node that is no member can be too. */
  async start({ prefix = [] }: StartOptions = {}): Promise<void> {
    const { zonesFile, dataDir, ports, security } = this.#options;
    await this.child.start([
      ...prefix,
      ...[process.execPath, commandLine, "node"],
      ...["--zones", zonesFile, "--name", ports.name, "--data", dataDir],
      ...["--http", `${loopback}:${ports.http}`],
      ...["--nats", ports.links.map(({ server }) => urlAt(server.client)).join()],
      ...["--peer-nats", this.peerUrl],
      ...(security ? ["--credentials", security.peer, "--ca", security.ca, ...tokenFlags(security)] : []),
    ]);
    await this.child.until("come up", async () => (await probe(ports.http, "/healthz")) !== undefined);
  }

  async isReady(): Promise<boolean> {
    return (await probe(this.#options.ports.http, "/readyz")) !== undefined;
  }
}
