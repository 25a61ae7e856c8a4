/** Assigns names and ports to the NATS servers of a cluster file. */
import type { ClusterConfig } from "../model/cluster-config.js";
import { addressOf, hostAndPort } from "../cluster/file/server-url.js";
import { InvalidArgumentError } from "../base/errors.js";
import type { ServerPlan } from "./nats-config.js";

/** With this step, a client port of 4222 has NATS's usual 6222 for routes, 7222 for gateways and 8222 for monitoring. */
export const defaultPortStep = 1000;

/** No zone's name has a dot, so no two servers share a name. */
export function serverName(zone: string, index: number): string {
  return `${zone}.${index + 1}`;
}

/** A server for each of the `nats` URLs in a cluster file. */
export function planServers({ zones }: ClusterConfig, portStep: number): ServerPlan[] {
  const owners = new Map<string, string>();
  return zones.flatMap((zone) =>
    zone.nats.map((url, index) => {
      const name = serverName(zone.name, index);
      const { host, port } = addressOf(url);
      const claim = (use: string, steps: number): number => {
        const claimed = port + steps * portStep;
        const [address, label] = [hostAndPort(host, claimed), `the ${use} port of ${name}`];
        const owner = owners.get(address);
        if (owner !== undefined || claimed > 65_535) {
          const cause = owner === undefined ? "which is past 65535" : `which is ${owner} too`;
          const remedy = `change the file's URLs${steps === 0 ? "" : ", or --port-step"}`;
          throw new InvalidArgumentError(`${label} would be ${address}, ${cause}; ${remedy}`);
        }
        owners.set(address, label);
        return claimed;
      };
      // A host often does not have its public address on any interface, so it listens on all of them.
      const bound = /^(localhost|127(\.\d+){3}|::1)$/.test(host) ? host : "0.0.0.0";
      const listener = (claimed: number): ServerPlan["route"] => ({
        listen: hostAndPort(bound, claimed),
        advertise: hostAndPort(host, claimed),
      });
      return {
        zone: zone.name,
        name,
        listen: hostAndPort(bound, claim("client", 0)),
        route: listener(claim("route", 2)),
        gateway: listener(claim("gateway", 3)),
        monitor: hostAndPort(bound === host ? host : "127.0.0.1", claim("monitoring", 4)),
      };
    }),
  );
}
