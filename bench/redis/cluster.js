import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { until } from "../../test/support/cluster.js";
import { claimScratch } from "../scratch.js";
import { startServer } from "../server-process.js";
import { RedisClient } from "./client.js";
import { command, RedisConnection } from "./connection.js";

const connectionCount = 4;

/** Every write is synced. Snapshots and rewrites of the log are off, which is Redis's best case. */
const settings = {
  bind: "127.0.0.1",
  appendonly: "yes",
  appendfsync: "always",
  save: "",
  "auto-aof-rewrite-percentage": 0,
  "repl-diskless-sync-delay": 0,
};

async function startMember(bench, dir, port, extraArgs) {
  const binary = process.env.REDIS_BIN || "redis-server";
  mkdirSync(dir);
  const args = Object.entries({ ...settings, dir, port }).flatMap(([name, value]) => [`--${name}`, value]);
  const server = await startServer(binary, [...args, ...extraArgs]).catch((cause) => {
    const remedy = 'install it with "apt install redis-server", or name it in REDIS_BIN';
    throw new Error(`${binary} cannot be started (${cause.code}); ${remedy}`, { cause });
  });
  bench.own(server);
  const connection = bench.own(await until(() => RedisConnection.open(port), { what: "redis-server to listen" }));
  const reports = async (...lines) => {
    const [info] = await connection.send([command("INFO")]);
    return lines.every((line) => info.includes(line));
  };
  return { pid: server.pid, reports };
}

/** Starts a primary and two replicas on loopback, from `REDIS_BIN` or the PATH, and connects a client to the primary. */
export async function startRedis(bench) {
  const { dir, firstPort } = await claimScratch(bench, "redis");
  const start = (index, ...args) => startMember(bench, join(dir, String(index)), firstPort + index, args);
  const pids = [(await start(0)).pid];
  for (const index of [1, 2]) {
    const { pid, reports } = await start(index, "--replicaof", "127.0.0.1", firstPort);
    // A replica writes its log anew after its first copy, and syncs no write until that is done.
    const ready = ["master_link_status:up", "aof_enabled:1", "aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"];
    await until(() => reports(...ready), { what: "a replica of Redis to follow" });
    pids.push(pid);
  }
  const connections = [];
  while (connections.length < connectionCount) connections.push(bench.own(await RedisConnection.open(firstPort)));
  const bothAcknowledge = [command("SET", "ready", ""), command("WAIT", "2", "1000")];
  await until(async () => (await connections[0].send(bothAcknowledge))[1] === "2", { what: "both replicas of Redis" });
  return { client: new RedisClient(connections), port: firstPort, pids: { nodes: pids } };
}
