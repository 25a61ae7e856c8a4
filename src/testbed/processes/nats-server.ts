import { writeFileSync } from "node:fs";
import { z } from "zod";
import { serverConfig, type ServerPlan } from "../../security/nats-config.js";
import type { Child } from "./child.js";
import { type ServerPorts, loopback, natsUrlAt } from "../ports.js";
import { probe } from "./probe.js";

export interface NatsServerOptions {
  binary: string;
  configFile: string;
  ports: ServerPorts;
  /** Every server of every zone, this one included. */
  all: ServerPorts[];
  /** Whether the gateways reach each other through the link proxies. */
  proxied: boolean;
  /** The folder of `security.conf`, relative to `configFile`, if the testbed is secure. */
  securityDir: string | undefined;
}

const gatewaysSchema = z.object({ outbound_gateways: z.record(z.string(), z.unknown()).nullish() });
const routesSchema = z.object({ routes: z.array(z.object({ remote_id: z.string() })).nullish() });

/** One of a zone's NATS servers. */
export class NatsServer {
  readonly child: Child;
  readonly #options: NatsServerOptions;

  constructor(child: Child, options: NatsServerOptions) {
    this.child = child;
    this.#options = options;
  }

  get name(): string {
    return this.#options.ports.name;
  }

  get zone(): string {
    return this.#options.ports.zone;
  }

  get url(): string {
    return natsUrlAt(this.#options.ports.client);
  }

  /** Starts the server, and resolves once clients can connect. Its gateways take another second. */
  async start(): Promise<void> {
    const { binary, configFile, ports, all, securityDir } = this.#options;
    const plans = all.map((each) => this.#planOf(each));
    writeFileSync(configFile, serverConfig(this.#planOf(ports), plans, securityDir));
    await this.child.start([binary, "--config", configFile]);
    await this.child.waitUntil("listen", async () => (await probe(ports.monitor, "/healthz")) !== undefined);
  }

  /** Whether it has a route to each of the `running` servers in its zone, and a gateway to each of their other zones. */
  async reaches(running: NatsServer[]): Promise<boolean> {
    const ask = async (path: string): Promise<unknown> =>
      JSON.parse((await probe(this.#options.ports.monitor, path)) ?? "{}");
    const neighbours = running.filter((other) => other !== this && other.zone === this.zone);
    const remote = running.filter((other) => other.zone !== this.zone);
    const { routes } = routesSchema.parse(neighbours.length > 0 ? await ask("/routez") : {});
    const { outbound_gateways: gateways } = gatewaysSchema.parse(remote.length > 0 ? await ask("/gatewayz") : {});
    return (
      // From version 2.10 on, two servers have several routes between them.
      new Set(routes?.map((route) => route.remote_id)).size >= neighbours.length &&
      remote.every(({ zone }) => Object.hasOwn(gateways ?? {}, zone))
    );
  }

  #planOf({ zone, name, client, monitor, route, gateway, gatewayProxy }: ServerPorts): ServerPlan {
    const at = (port = 0): string => `${loopback}:${port}`;
    return {
      zone,
      name,
      listen: at(client),
      monitor: at(monitor),
      route: { listen: at(route), advertise: at(route) },
      gateway: { listen: at(gateway), advertise: at(this.#options.proxied ? gatewayProxy : gateway) },
    };
  }
}
