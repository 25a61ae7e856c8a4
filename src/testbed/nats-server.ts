import { writeFileSync } from "node:fs";
import { z } from "zod";
import type { Child } from "./child.js";
import { type ZonePorts, loopback } from "./ports.js";
import { probe } from "./probe.js";

export interface NatsServerOptions {
  binary: string;
  configFile: string;
  zone: ZonePorts;
  /** Every zone, this one included. */
  zones: ZonePorts[];
  /** Whether the gateways reach each other through the link proxies. */
  proxied: boolean;
}

const gatewaysSchema = z.object({
  outbound_gateways: z.record(z.string(), z.unknown()).nullish(),
  inbound_gateways: z.record(z.string(), z.unknown()).nullish(),
});

/** One zone's NATS server. All but its addresses is left at the defaults, as the limits of dpaxos must hold on those. */
export class NatsServer {
  readonly child: Child;
  readonly #options: NatsServerOptions;

  constructor(child: Child, options: NatsServerOptions) {
    this.child = child;
    this.#options = options;
  }

  get url(): string {
    return `nats://${loopback}:${this.#options.zone.client}`;
  }

  /** Resolves once clients can connect. Its gateways take another second. */
  async start(): Promise<void> {
    const { binary, configFile, zone } = this.#options;
    writeFileSync(configFile, JSON.stringify(this.#config(), null, 2) + "\n");
    await this.child.start([binary, "--config", configFile]);
    await this.child.until("listen", async () => (await probe(zone.monitor, "/healthz")) !== undefined);
  }

  /** Resolves once the server has a gateway to and from each other zone whose server `isRunning`. */
  async joined(isRunning: (zone: string) => boolean): Promise<void> {
    const { zone, zones } = this.#options;
    await this.child.until("join the other zones", async () => {
      const others = zones.filter(({ name }) => name !== zone.name && isRunning(name));
      if (others.length === 0) return true;
      const gateways = gatewaysSchema.parse(JSON.parse((await probe(zone.monitor, "/gatewayz")) ?? "{}"));
      const sides = [gateways.outbound_gateways, gateways.inbound_gateways];
      return others.every(({ name }) => sides.every((side) => Object.hasOwn(side ?? {}, name)));
    });
  }

  #config(): object {
    const { zone, zones, proxied } = this.#options;
    const address = (of: ZonePorts): string => `${loopback}:${proxied ? of.gatewayProxy : of.gateway}`;
    const gateway = {
      name: zone.name,
      listen: `${loopback}:${zone.gateway}`,
      advertise: address(zone),
      gateways: zones.map((other) => ({ name: other.name, url: `nats://${address(other)}` })),
    };
    return {
      server_name: zone.name,
      listen: `${loopback}:${zone.client}`,
      http: `${loopback}:${zone.monitor}`,
      ...(zones.length > 1 && { gateway }),
    };
  }
}
