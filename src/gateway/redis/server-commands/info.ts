/** `INFO`. It describes this node's port, and has the fields that clients and tools read. */
import { arch, type } from "node:os";
import { readPackageVersion } from "../../../base/package-version.js";
import type { Argv } from "../../../kv/redis/command.js";
import type { Reply } from "../../../kv/redis/reply.js";
import type { Client } from "../client.js";
import type { RedisHost } from "../host.js";
import { clusterIdOf } from "./shards.js";

/** The version whose commands the port has. Clients choose their commands by it. */
export const redisVersion = "7.0.15";
const ownVersion = readPackageVersion();

type Section = (host: RedisHost) => Record<string, string | number>;

const megabytes = (bytes: number): string => `${(bytes / 2 ** 20).toFixed(2)}M`;

const sections: Record<string, Section> = {
  Server: (host) => {
    const seconds = Math.floor((Date.now() - host.stats.startedAtMs) / 1000);
    return {
      redis_version: redisVersion,
      redis_mode: "cluster",
      dpaxos_version: ownVersion,
      dpaxos_node: host.name,
      dpaxos_zone: host.member()?.cluster.zone ?? "",
      os: `${type()} ${arch()}`,
      arch_bits: 64,
      process_id: process.pid,
      run_id: clusterIdOf(`${host.name} ${host.stats.startedAtMs}`),
      tcp_port: host.advertised.port,
      server_time_usec: 1000 * Date.now(),
      uptime_in_seconds: seconds,
      uptime_in_days: Math.floor(seconds / 86_400),
    };
  },
  Clients: ({ clients, limits, blocked }) => ({
    connected_clients: clients.size,
    maxclients: limits.connectionsMax,
    blocked_clients: blocked.count,
    tracking_clients: 0,
  }),
  Memory: () => {
    const { heapUsed, external, rss } = process.memoryUsage();
    return {
      used_memory: heapUsed + external,
      used_memory_human: megabytes(heapUsed + external),
      used_memory_rss: rss,
      used_memory_rss_human: megabytes(rss),
      maxmemory: 0,
      maxmemory_policy: "noeviction",
    };
  },
  // Clients wait with their commands while a server says that it is loading.
  Persistence: (host) => ({
    loading: host.member() ? 0 : 1,
    async_loading: 0,
    rdb_bgsave_in_progress: 0,
    aof_enabled: 1,
  }),
  Stats: ({ stats, channels: { subscribers } }) => ({
    total_connections_received: stats.connections,
    total_commands_processed: [...stats.calls.values()].reduce((sum, count) => sum + count, 0),
    total_net_input_bytes: stats.bytesIn,
    total_net_output_bytes: stats.bytesOut,
    rejected_connections: stats.drops.get("no_room") ?? 0,
    evicted_keys: 0,
    pubsub_channels: subscribers.channel.size,
    pubsub_patterns: subscribers.pattern.size,
    pubsubshard_channels: subscribers.shard.size,
    total_error_replies: stats.errors,
  }),
  Replication: () => ({ role: "master", connected_slaves: 0, master_repl_offset: 0 }),
  CPU: () => {
    const { system, user } = process.cpuUsage();
    return { used_cpu_sys: (system / 1e6).toFixed(6), used_cpu_user: (user / 1e6).toFixed(6) };
  },
  Modules: () => ({}),
  Commandstats: ({ stats }) =>
    Object.fromEntries([...stats.calls].map(([name, count]) => [`cmdstat_${name}`, `calls=${count}`])),
  Cluster: () => ({ cluster_enabled: 1 }),
  // Counting the keys would visit every partition.
  Keyspace: () => ({}),
};

export function linesOf(fields: Record<string, string | number>): string {
  return Object.entries(fields).reduce((text, [name, value]) => `${text}${name}:${value}\r\n`, "");
}

export function info({ host }: Client, args: Argv): Reply {
  const wanted = new Set(args.length === 0 ? ["default"] : args.map((name) => name.toLowerCase()));
  const isWanted = (title: string): boolean =>
    ["all", "everything", title.toLowerCase(), ...(title === "Commandstats" ? [] : ["default"])].some((name) =>
      wanted.has(name),
    );
  const chosen = Object.entries(sections).filter(([title]) => isWanted(title));
  return { type: "verbatim", text: chosen.map(([title, read]) => `# ${title}\r\n${linesOf(read(host))}`).join("\r\n") };
}
