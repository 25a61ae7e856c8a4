import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { connectResp } from "../../test/redis/resp-client.js";
import { until } from "../../test/support/cluster.js";
import { claimScratch } from "../scratch.js";
import { startServer } from "../server-process.js";

const masterCount = 3;
const replicas = 2;

async function ask(port, ...argv) {
  const connection = await connectResp(port);
  try {
    const reply = await connection.call(...argv);
    if (reply[0] === "-") throw new Error(`Redis answered ${reply}`);
    return reply;
  } finally {
    connection.close();
  }
}

/**
 * Starts a Redis Cluster on loopback: three masters with two replicas each, all syncing every write. It returns the ports, and
 * the faults that the experiment `redis` applies to the master of `key`.
 */
export async function startRedisCluster(bench, key) {
  const { dir, firstPort } = await claimScratch(bench, "redis-cluster");
  const ports = Array.from({ length: masterCount * (1 + replicas) }, (_, index) => firstPort + index);
  const servers = new Map();
  async function start(port) {
    const settings = {
      ...{ bind: "127.0.0.1", port, dir: join(dir, String(port)), appendonly: "yes", appendfsync: "always", save: "" },
      ...{ "cluster-enabled": "yes", "cluster-port": port + 100, "cluster-node-timeout": 1000 },
      ...{ "repl-diskless-sync-delay": 0, "cluster-replica-validity-factor": 0 },
    };
    mkdirSync(settings.dir, { recursive: true });
    const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]);
    servers.set(port, bench.own(await startServer(process.env.REDIS_BIN || "redis-server", args)));
    await until(() => ask(port, "PING"), { what: "redis-server to listen" });
  }
  const untilSettled = () =>
    until(
      async () => {
        const texts = await Promise.all(
          ports.map(async (port) => (await ask(port, "INFO")) + (await ask(port, "CLUSTER", "INFO"))),
        );
        const following = texts.filter((text) => text.includes("master_link_status:up"));
        return following.length === masterCount * replicas && texts.every((text) => text.includes("cluster_state:ok"));
      },
      { what: "the Redis Cluster to settle" },
    );
  /** The port of the key's master, and then those of its replicas, as the node at `port` knows them. */
  async function ownersOf(port) {
    const slot = Number((await ask(port, "CLUSTER", "KEYSLOT", key)).slice(1));
    const rows = (await ask(port, "CLUSTER", "SLOTS")).slice(1);
    const row = rows.find(([, first, last]) => slot >= Number(first.slice(1)) && slot <= Number(last.slice(1)));
    return row.slice(3).map((node) => Number(node[2].slice(1)));
  }
  async function replaceMaster(stop, resume) {
    const [master, replica] = await until(async () => {
      const owners = await ownersOf(ports[0]);
      return owners.length > 1 && owners;
    });
    await stop(master, replica);
    await until(async () => (await ownersOf(replica))[0] !== master, { what: "a failover of Redis" });
    await resume?.(master);
    await untilSettled();
  }

  await Promise.all(ports.map(start));
  const masters = ports.slice(0, masterCount);
  for (const [index, port] of masters.entries()) {
    const [first, next] = [index, index + 1].map((share) => Math.round((share * 16_384) / masterCount));
    await ask(port, "CLUSTER", "SET-CONFIG-EPOCH", index + 1);
    await ask(port, "CLUSTER", "ADDSLOTSRANGE", first, next - 1);
  }
  for (const port of ports.slice(1)) await ask(port, "CLUSTER", "MEET", "127.0.0.1", ports[0], ports[0] + 100);
  for (const [index, port] of ports.slice(masterCount).entries()) {
    const id = (await ask(masters[index % masterCount], "CLUSTER", "MYID")).slice(1);
    await until(() => ask(port, "CLUSTER", "REPLICATE", id));
  }
  await untilSettled();
  const signal = (name) => (port) => servers.get(port).child.kill(name);
  return {
    ports,
    faults: {
      kill: () => replaceMaster((port) => servers.get(port).stop(), start),
      pause: () => replaceMaster(signal("SIGSTOP"), signal("SIGCONT")),
      move: () => replaceMaster((_master, replica) => ask(replica, "CLUSTER", "FAILOVER")),
    },
  };
}
