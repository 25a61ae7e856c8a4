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
  statePath: string;
  /** A link to that file, by which commands find a secure cluster's credentials from any directory. */
  linkPath?: string;
}

export const defaultDevCluster: Required<DevCluster> = {
  firstPort: defaultPort,
  statePath: join(defaultDir, "cluster.json"),
  get linkPath() {
    const { XDG_CACHE_HOME: cache = "" } = process.env;
    return join(isAbsolute(cache) ? cache : join(homedir(), ".cache"), "dpaxos", "dev.json");
  },
};

/** Points the link at a running cluster's `cluster.json`. That file ends with the cluster, so no link is ever stale. */
export function linkDevCluster({ linkPath }: Required<DevCluster>, statePath: string): void {
  mkdirSync(dirname(linkPath), { recursive: true });
  rmSync(linkPath, { force: true });
  symlinkSync(statePath, linkPath);
}

/** The operator's credentials and the CA, if the cluster is secure. */
export function devAccess(cluster: DevCluster): AccessArguments {
  const security = recordedState(cluster)?.security;
  return security ? { credentials: security.operator, ca: security.ca } : {};
}

/** All the servers of the zone whose first one is `server`, as far as they are known. */
export function serversBeside(cluster: DevCluster, server: string): string[] {
  const zone = Object.values(recordedState(cluster)?.zones ?? {}).find(({ nats }) => nats === server);
  return zone?.servers?.map(({ nats }) => nats) ?? [server];
}

/** The NATS server of the zone that stands at `index` in the cluster file. */
export function devServer(cluster: DevCluster, index = 0): string {
  return `nats://127.0.0.1:${cluster.firstPort + index}`;
}

/** Connects to the first zone's server, or if a fault has taken that one, to the next that answers. */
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
const stateSchema = z.object({
  zones: z.record(z.string(), serverSchema.extend({ servers: z.array(serverSchema).optional() })),
  security: z.object({ ca: z.string(), operator: z.string() }).optional(),
});

/** The zones' first servers by `cluster.json`, or none. */
function recordedServers(cluster: DevCluster): Map<string, string> {
  return new Map(Object.entries(recordedState(cluster)?.zones ?? {}).map(([zone, { nats }]) => [zone, nats]));
}

function recordedState(cluster: DevCluster): z.infer<typeof stateSchema> | undefined {
  for (const pathOf of [(): string => cluster.statePath, (): string => cluster.linkPath ?? ""]) {
    try {
      const state = stateSchema.parse(JSON.parse(readFileSync(pathOf(), "utf8")));
      // A cluster on other ports is not the one that the same command would reach from another directory.
      const servers = Object.values(state.zones).map(({ nats }) => nats);
      if (servers.every((_, index) => servers.includes(devServer(cluster, index)))) return state;
    } catch {
      // Without the file, the default ports still lead to an open cluster.
    }
  }
  return undefined;
}
