import { readFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { UnavailableError } from "../errors.js";
import { defaultDir, defaultPort } from "../testbed/defaults.js";

/** Where `dpaxos dev` listens and keeps its `cluster.json`. */
export interface DevCluster {
  firstPort: number;
  statePath: string;
}

export const defaultDevCluster: DevCluster = { firstPort: defaultPort, statePath: join(defaultDir, "cluster.json") };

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

const stateSchema = z.object({ zones: z.record(z.string(), z.object({ nats: z.string() })) });

/** The zones' servers by `cluster.json`, or none. */
function recordedServers(cluster: DevCluster): Map<string, string> {
  let zones: Record<string, { nats: string }>;
  try {
    zones = stateSchema.parse(JSON.parse(readFileSync(cluster.statePath, "utf8"))).zones;
  } catch {
    // The file is only a short cut.
    return new Map();
  }
  // A cluster on other ports is not the one that the same command would reach from another directory.
  const servers = Object.values(zones).map(({ nats }) => nats);
  if (!servers.every((_, index) => servers.includes(devServer(cluster, index)))) return new Map();
  return new Map(Object.entries(zones).map(([zone, { nats }]) => [zone, nats]));
}
