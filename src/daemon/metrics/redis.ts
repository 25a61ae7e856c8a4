/** The metrics of a node's Redis port. The node that serves a command on keys also counts it as a request. */
import type { RedisServer } from "../../gateway/redis/server.js";
import type { Registry } from "./registry.js";

/** `port` gives undefined at a node without one. Returns a function that updates the gauges. */
export function registerRedis(registry: Registry, port: () => RedisServer["host"] | undefined): () => void {
  registry.addCounter(
    { name: "dpaxos_redis_commands_total", help: "Commands of Redis clients.", labelNames: ["command"] },
    () => [...(port()?.stats.calls ?? [])].map(([command, count]) => [{ command }, count]),
  );
  registry.addCounter({ name: "dpaxos_redis_errors_total", help: "Error replies to Redis clients." }, () => [
    [{}, port()?.stats.errors ?? 0],
  ]);
  registry.addCounter(
    { name: "dpaxos_redis_drops_total", help: "Redis connections that the node closed.", labelNames: ["reason"] },
    () => [...(port()?.stats.drops ?? [])].map(([reason, count]) => [{ reason }, count]),
  );
  const gauge = registry.addGauge({ name: "dpaxos_redis_clients", help: "Redis connections.", labelNames: ["state"] });
  return () => {
    const clients = [...(port()?.clients.values() ?? [])];
    gauge.set({ state: "connected" }, clients.length);
    gauge.set({ state: "blocked" }, port()?.blocked.count ?? 0);
    gauge.set({ state: "subscribed" }, clients.filter((client) => client.subscriptionCount > 0).length);
  };
}
