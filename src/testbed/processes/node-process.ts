import { randomBytes } from "node:crypto";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { SecurityDirectory } from "../../security/security-directory.js";
import type { Child } from "./child.js";
import { type NodePorts, loopback, natsUrlAt } from "../ports.js";
import { httpFlags, httpUrlAt, redisUrlAt, type HttpSettings } from "../http-settings.js";
import { probe } from "./probe.js";
import type { SecurityFiles } from "../security.js";

export interface NodeProcessOptions {
  zonesFile: string;
  dataDir: string;
  ports: NodePorts;
  /** Whether the peer connection goes through the node's link proxy. */
  proxied: boolean;
  security: SecurityFiles | undefined;
  http: HttpSettings;
}

export interface StartOptions {
  /** A command to run the node under, such as `["prlimit", "--fsize=1000000"]`. It applies to this start only. */
  prefix?: string[];
}

const cliScript = fileURLToPath(new URL("../../cli/main.js", import.meta.url));

/**
 * The flags for the two tokens that all nodes of a secure testbed share. It creates missing ones beside the CA.
 */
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

  get details(): { zone: string; dataDir: string; http: string; redis: string | undefined } {
    const { ports, dataDir, http } = this.#options;
    return { zone: ports.zone, dataDir, http: httpUrlAt(ports.http, http), redis: redisUrlAt(ports.redis, http) };
  }

  /** The value of `--peer-nats`: one URL for each of the zone's servers, separated by commas. */
  get peerUrl(): string {
    const { ports, proxied } = this.#options;
    return ports.links.map(({ server, peerProxy }) => natsUrlAt(proxied ? peerProxy : server.client)).join();
  }

  /** Starts the node, and resolves once it answers `/healthz`. It need not be a member for that. */
  async start({ prefix = [] }: StartOptions = {}): Promise<void> {
    const { zonesFile, dataDir, ports, security, http } = this.#options;
    await this.child.start([
      ...prefix,
      ...[process.execPath, cliScript, "node"],
      ...["--zones", zonesFile, "--name", ports.name, "--data", dataDir],
      ...["--http", `${loopback}:${ports.http}`, ...httpFlags(http)],
      ...(ports.redis === undefined ? [] : ["--redis", `${loopback}:${ports.redis}`]),
      ...["--nats", ports.links.map(({ server }) => natsUrlAt(server.client)).join()],
      ...["--peer-nats", this.peerUrl],
      ...(security ? ["--credentials", security.peer, "--ca", security.ca, ...tokenFlags(security)] : []),
    ]);
    await this.child.waitUntil("come up", () => this.#answers("/healthz"));
  }

  isReady(): Promise<boolean> {
    return this.#answers("/readyz");
  }

  async #answers(path: string): Promise<boolean> {
    const { ports, http } = this.#options;
    return (await probe(ports.http, path, http.tls !== undefined)) !== undefined;
  }
}
