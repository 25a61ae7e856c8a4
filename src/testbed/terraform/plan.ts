/** The servers, nodes and ports that `terraform/local` has planned. The plan is kept in `run/` for the later steps. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import type { PortPlan } from "../ports.js";

const port = z.int();
export const planSchema = z.object({
  dir: z.string(),
  zonesFile: z.string(),
  secure: z.boolean(),
  servers: z.array(
    z.object({
      name: z.string(),
      zone: z.string(),
      config: z.string(),
      ports: z.object({ client: port, route: port, gateway: port, gateway_proxy: port, monitor: port }),
    }),
  ),
  nodes: z.array(
    z.object({
      name: z.string(),
      zone: z.string(),
      http: port,
      peerProxies: z.record(z.string(), port),
      arguments: z.array(z.string()),
    }),
  ),
});
export type Plan = z.infer<typeof planSchema>;

export const planFile = (dir: string): string => join(dir, "run", "plan.json");
export const clusterFile = (dir: string): string => join(dir, "run", "cluster.yaml");
export const configFile = (dir: string, server: string): string => join(dir, "run", `${server}.conf`);
export const linksReadyFile = (dir: string): string => join(dir, "run", "links.ready");

export function readPlan(file: string): Plan {
  return planSchema.parse(JSON.parse(readFileSync(file, "utf8")));
}

export function portsOf(plan: Plan): PortPlan {
  const servers = plan.servers.map(({ name, zone, ports: { gateway_proxy: gatewayProxy, ...ports } }) => ({
    name,
    zone,
    gatewayProxy,
    ...ports,
  }));
  const nodes = plan.nodes.map(({ name, zone, http, peerProxies }) => ({
    name,
    zone,
    http,
    links: servers.flatMap((server) => {
      const peerProxy = peerProxies[server.name];
      return peerProxy === undefined ? [] : [{ server, peerProxy }];
    }),
  }));
  return { servers, nodes };
}
