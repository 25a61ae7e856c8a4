/** Assigns a testbed's ports, and checks that they are free. */
import { once } from "node:events";
import { createServer } from "node:net";
import type { ClusterConfig } from "../model/cluster-config.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { serverName } from "../security/server-plan.js";

export const loopback = "127.0.0.1";
/** How many ports a testbed may use, counted from its first. */
export const portCount = 200;

export interface ServerPorts {
  zone: string;
  /** `ZONE`, or `ZONE.N` where a zone has several. */
  name: string;
  client: number;
  /** Only where a zone has several servers. */
  route: number | undefined;
  gateway: number;
  /** The proxy through which other zones reach `gateway` when links are emulated. */
  gatewayProxy: number;
  monitor: number;
}

export interface NodePorts {
  name: string;
  zone: string;
  http: number;
  /** Absent for the last nodes of a cluster whose other ports leave no room. */
  redis?: number;
  /** Each NATS server of the node's zone, with the proxy through which the node reaches it when links are emulated. */
  links: { server: ServerPorts; peerProxy: number }[];
}

export interface PortPlan {
  servers: ServerPorts[];
  nodes: NodePorts[];
}

export function natsUrlAt(port: number): string {
  return `nats://${loopback}:${port}`;
}

/**
 * Assigns ports upwards from `first`: a client port for each zone in the file's order, the nodes' HTTP ports, the
 * rest, and last the nodes' Redis ports.
 */
export function planPorts(config: ClusterConfig, first: number, serversPerZone = 1): PortPlan {
  const firstMax = 65_536 - portCount;
  if (!Number.isInteger(first) || first < 1 || first > firstMax) {
    throw new InvalidArgumentError(`the first port is ${first}; give --port a whole number from 1 to ${firstMax}`);
  }
  const zoneCount = config.zones.length;
  const nodeCount = config.zones.reduce((sum, zone) => sum + zone.nodes.length, 0);
  const isSingle = serversPerZone === 1;
  const [perZone, perNode] = [isSingle ? 4 : 5 * serversPerZone, 1 + serversPerZone];
  const needed = perZone * zoneCount + perNode * nodeCount;
  if (needed > portCount) {
    throw new InvalidArgumentError(
      `cluster "${config.name}" needs ${needed} ports, ${perZone} for each zone and ${perNode} for each node, ` +
        `and a testbed has ${portCount}; use fewer zones${isSingle ? "" : ", servers"} or nodes`,
    );
  }

  const plan: PortPlan = { servers: [], nodes: [] };
  let nextPort = first + zoneCount + nodeCount;
  for (const [position, { name: zone, nodes }] of config.zones.entries()) {
    const servers = Array.from({ length: serversPerZone }, (_, index) => ({
      zone,
      name: isSingle ? zone : serverName(zone, index),
      client: index === 0 ? first + position : nextPort++,
      route: isSingle ? undefined : nextPort++,
      gateway: nextPort++,
      gatewayProxy: nextPort++,
      monitor: nextPort++,
    }));
    plan.servers.push(...servers);
    for (const name of nodes) {
      const links = servers.map((server) => ({ server, peerProxy: nextPort++ }));
      plan.nodes.push({ name, zone, http: first + zoneCount + plan.nodes.length, links });
    }
  }
  for (const node of plan.nodes) if (nextPort < first + portCount) node.redis = nextPort++;
  return plan;
}

/** Throws if a planned port is in use. This runs before any start, so that another's server is not taken for ours. */
export async function checkPlannedPorts({ servers, nodes }: PortPlan, setting = "--port"): Promise<void> {
  const ports = [
    ...servers.flatMap(({ client, route = client, gateway, gatewayProxy, monitor }) => [
      client,
      route,
      gateway,
      gatewayProxy,
      monitor,
    ]),
    ...nodes.flatMap((node) => [node.http, ...node.links.map(({ peerProxy }) => peerProxy)]),
    ...nodes.flatMap(({ redis }) => redis ?? []),
  ];
  await checkPortsFree(ports, setting);
}

export async function checkPortsFree(ports: number[], setting = "--port"): Promise<void> {
  for (const port of ports) {
    const problem = await portProblem(port);
    if (problem !== undefined)
      throw new InvalidArgumentError(`${problem}; free it, or choose other ports with ${setting}`);
  }
}

/** Why nothing can listen on `port`, or undefined if it is free. */
export async function portProblem(port: number): Promise<string | undefined> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(port, loopback), "listening");
    await once(server.close(), "close");
    return undefined;
  } catch (error) {
    const inUse = (error as NodeJS.ErrnoException).code === "EADDRINUSE";
    return `port ${port} on ${loopback} ${inUse ? "is in use" : `cannot be opened (${messageOf(error)})`}`;
  }
}
