/** The metrics of a node's Redis port. The node that serves a command on keys also counts it as a request. */
import type { RedisServer } from "../../gateway/redis/server.js";
import type { Registry } from "./registry.js";

/** Returns a function that updates the gauges. */
export function registerRedis(registry: Registry, { stats, clients, blocked }: RedisServer["host"]): () => void {
  registry.addCounter(
    { name: "dpaxos_redis_commands_total", help: "Commands of Redis clients.", labelNames: ["command"] },
    () => [...stats.calls].map(([command, count]) => [{ command }, count]),
  );
  registry.addCounter({ name: "dpaxos_redis_errors_total", help: "Error replies to Redis clients." }, () => [
    [{}, stats.errors],
  ]);
  registry.addCounter(
    { name: "dpaxos_redis_drops_total", help: "Redis connections that the node closed.", labelNames: ["reason"] },
    () => [...stats.drops].map(([reason, count]) => [{ reason }, count]),
  );
  const gauge = registry.addGauge({ name: "dpaxos_redis_clients", help: "Redis connections.", labelNames: ["state"] });
  return () => {
    gauge.set({ state: "connected" }, clients.size);
    gauge.set({ state: "blocked" }, blocked.count);
    gauge.set({ state: "subscribed" }, [...clients.values()].filter((client) => client.subscriptionCount > 0).length);
  };
}
