/** Finds the servers and credentials of a cluster that `dpaxos dev` runs, for commands that name no server. */
import { mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";
import { z } from "zod";
import { UnavailableError } from "../../base/errors.js";
import { defaultDir, defaultPort } from "../../testbed/defaults.js";
import type { AccessArguments } from "../input/options.js";

/** Where `dpaxos dev` listens and keeps its `cluster.json`. */
export interface DevCluster {
  firstPort: number;
  manifestPath: string;
  /** A link to that file, by which commands find a secure cluster's credentials from any directory. */
  linkPath?: string;
}

export const defaultDevCluster: Required<DevCluster> = {
  firstPort: defaultPort,
  manifestPath: join(defaultDir, "cluster.json"),
  get linkPath() {
    const { XDG_CACHE_HOME: cache = "" } = process.env;
    return join(isAbsolute(cache) ? cache : join(homedir(), ".cache"), "dpaxos", "dev.json");
  },
};

/**
 * Points the link at a running cluster's `cluster.json`. That file is removed with the cluster, so an old link finds
 * nothing.
 */
export function linkDevCluster({ linkPath }: Required<DevCluster>, manifestPath: string): void {
  mkdirSync(dirname(linkPath), { recursive: true });
  rmSync(linkPath, { force: true });
  symlinkSync(manifestPath, linkPath);
}

/** The operator's credentials and the CA, if the cluster is secure. */
export function devAccess(cluster: DevCluster): AccessArguments {
  const security = readManifest(cluster)?.security;
  return security ? { credentials: security.operator, ca: security.ca } : {};
}

/**
 * All the servers of the zone whose first server is `server`, or just that one if `cluster.json` does not list them.
 */
export function serversInSameZone(cluster: DevCluster, server: string): string[] {
  const zone = Object.values(readManifest(cluster)?.zones ?? {}).find(({ nats }) => nats === server);
  return zone?.servers?.map(({ nats }) => nats) ?? [server];
}

/** The NATS server of the zone that stands at `index` in the cluster file. */
export function devServer(cluster: DevCluster, index = 0): string {
  return `nats://127.0.0.1:${cluster.firstPort + index}`;
}

/** Connects to the first zone's server, or if that is down, to the next one that answers. */
export async function connectAnywhere<Connection>(
  cluster: DevCluster,
  connect: (server: string) => Promise<Connection>,
): Promise<Connection> {
  let firstFailure: unknown;
  for (const server of new Set([devServer(cluster), ...recordedServers(cluster).values()])) {
    try {
      return await connect(server);
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      firstFailure ??= error;
    }
  }
  throw firstFailure;
}

/**
 * Connects to the server of `zone` itself, so that the client's latency is that zone's and no cut elsewhere affects
 * it. Any of the cluster's servers can tell which one that is; `cluster.json` saves asking the first, which may be dead.
 */
export async function connectInZone<Connection extends { zones: string[]; close(): Promise<void> }>(
  cluster: DevCluster,
  zone: string,
  connect: (server: string) => Promise<Connection>,
): Promise<Connection> {
  const guess = recordedServers(cluster).get(zone) ?? devServer(cluster);
  const connection = await connect(guess);
  const index = connection.zones.indexOf(zone);
  if (index < 0 || devServer(cluster, index) === guess) return connection;
  await connection.close();
  return connect(devServer(cluster, index));
}

const serverSchema = z.object({ nats: z.string() });
const manifestSchema = z.object({
  zones: z.record(z.string(), serverSchema.extend({ servers: z.array(serverSchema).optional() })),
  security: z.object({ ca: z.string(), operator: z.string() }).optional(),
});

/** Each zone's first server according to `cluster.json`. Empty if there is no such file. */
function recordedServers(cluster: DevCluster): Map<string, string> {
  return new Map(Object.entries(readManifest(cluster)?.zones ?? {}).map(([zone, { nats }]) => [zone, nats]));
}

function readManifest(cluster: DevCluster): z.infer<typeof manifestSchema> | undefined {
  for (const pathOf of [(): string => cluster.manifestPath, (): string => cluster.linkPath ?? ""]) {
    try {
      const manifest = manifestSchema.parse(JSON.parse(readFileSync(pathOf(), "utf8")));
      // Only a cluster on the default ports counts, so that a command reaches the same one from every directory.
      const servers = Object.values(manifest.zones).map(({ nats }) => nats);
      if (servers.every((_, index) => servers.includes(devServer(cluster, index)))) return manifest;
    } catch {
      // Without the file, the default ports still lead to an open cluster.
    }
  }
  return undefined;
}
