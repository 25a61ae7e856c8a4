import { once } from "node:events";
import { createServer } from "node:net";
import type { ClusterConfig } from "../cluster/config.js";
import { InvalidArgumentError, messageOf } from "../errors.js";

export const loopback = "127.0.0.1";
/** How many ports a testbed may use, counted from its first. */
export const portCount = 200;

export interface ZonePorts {
  name: string;
  client: number;
  gateway: number;
  /** Where the other zones reach `gateway` when links are emulated. */
  gatewayProxy: number;
  monitor: number;
}

export interface NodePorts {
  name: string;
  zone: ZonePorts;
  http: number;
  /** Where the node's peer connection reaches its zone's server when links are emulated. */
  peerProxy: number;
}

export interface PortPlan {
  zones: ZonePorts[];
  nodes: NodePorts[];
}

/** The zones' client ports come first, in the file's order, then the nodes' HTTP ports, then those for inner use. */
export function planPorts(config: ClusterConfig, first: number): PortPlan {
  const firstMax = 65_536 - portCount;
  if (!Number.isInteger(first) || first < 1 || first > firstMax) {
    throw new InvalidArgumentError(`the first port is ${first}; give --port a whole number from 1 to ${firstMax}`);
  }
  const zoneCount = config.zones.length;
  const nodeCount = config.zones.reduce((sum, zone) => sum + zone.nodes.length, 0);
  const needed = 4 * zoneCount + 2 * nodeCount;
  if (needed > portCount) {
    throw new InvalidArgumentError(
      `cluster "${config.name}" needs ${needed} ports, 4 for each zone and 2 for each node, ` +
        `and a testbed has ${portCount}; use fewer zones or nodes`,
    );
  }

  const plan: PortPlan = { zones: [], nodes: [] };
  let inner = first + zoneCount + nodeCount;
  for (const { name, nodes } of config.zones) {
    const zone = { name, client: first + plan.zones.length, gateway: inner++, gatewayProxy: inner++, monitor: inner++ };
    plan.zones.push(zone);
    for (const node of nodes) {
      plan.nodes.push({ name: node, zone, http: first + zoneCount + plan.nodes.length, peerProxy: inner++ });
    }
  }
  return plan;
}

/** Finds a port in use before anything starts, so that no one else's server is taken for ours. */
export async function checkPorts({ zones, nodes }: PortPlan): Promise<void> {
  const ports = [
    ...zones.flatMap((zone) => [zone.client, zone.gateway, zone.gatewayProxy, zone.monitor]),
    ...nodes.flatMap((node) => [node.http, node.peerProxy]),
  ];
  for (const port of ports) {
    const problem = await portProblem(port);
    if (problem !== undefined) throw new InvalidArgumentError(`${problem}; free it, or choose other ports with --port`);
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
