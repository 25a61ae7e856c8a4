/** What cluster clients ask. Every node of the zone is a master without replicas. */
import type { Argv } from "../../../kv/redis/command.js";
import { RedisError } from "../../../kv/redis/errors.js";
import { ok, type Reply } from "../../../kv/redis/reply.js";
import type { Client } from "../client.js";
import { linesOf } from "./info.js";
import { mapOf, withSubcommands, type ServerCommand } from "./server-command.js";
import { clusterIdOf, shardsOf, slotCount, slotOf } from "./shards.js";

function slots({ host }: Client): Reply {
  return shardsOf(host).map((shard) => [...shard.slots, [shard.host, shard.port, shard.id, mapOf({})]]);
}

function shards({ host }: Client): Reply {
  return shardsOf(host).map(({ id, host: ip, port, slots: range }) => {
    const address = { [host.hasTls ? "tls-port" : "port"]: port, ip, endpoint: ip };
    const node = mapOf({ id, ...address, role: "master", "replication-offset": 0, health: "online" });
    return mapOf({ slots: range, nodes: [node] });
  });
}

function nodes({ host }: Client): Reply {
  const all = shardsOf(host);
  const lines = all.map(({ id, host: ip, port, isSelf, slots: range }, index) => {
    const flags = isSelf ? "myself,master" : "master";
    return `${id} ${ip}:${port}@0 ${flags} - 0 0 ${index + 1} connected ${range.join("-")}\n`;
  });
  const { host: ip, port } = host.advertised;
  if (!all.some(({ isSelf }) => isSelf))
    lines.push(`${clusterIdOf(host.name)} ${ip}:${port}@0 myself,master - 0 0 0 connected\n`);
  return { type: "verbatim", text: lines.join("") };
}

function clusterInfo({ host }: Client): Reply {
  const all = shardsOf(host);
  const text = linesOf({
    cluster_state: host.problem() === null ? "ok" : "fail",
    cluster_slots_assigned: slotCount,
    cluster_slots_ok: slotCount,
    cluster_slots_pfail: 0,
    cluster_slots_fail: 0,
    cluster_known_nodes: all.length,
    cluster_size: all.length,
    cluster_current_epoch: all.length,
    cluster_my_epoch: all.findIndex(({ isSelf }) => isSelf) + 1,
  });
  return { type: "verbatim", text };
}

/** A handler that replies the same for every node that it knows. */
function forKnownNode(reply: Reply): (client: Client, args: Argv) => Reply {
  return ({ host }, [id = ""]) => {
    if (shardsOf(host).some((shard) => shard.id === id)) return reply;
    throw new RedisError(`ERR Unknown node ${id.slice(0, 128)}`);
  };
}

const group = "cluster";

export const clusterCommands: ServerCommand[] = [
  withSubcommands("cluster", group, {
    slots: { arity: 2, run: slots },
    shards: { arity: 2, run: shards },
    nodes: { arity: 2, run: nodes },
    info: { arity: 2, run: clusterInfo },
    myid: { arity: 2, run: ({ host }) => clusterIdOf(host.name) },
    keyslot: { arity: 3, run: (_client, [key = ""]) => slotOf(key) },
    replicas: { arity: 3, run: forKnownNode([]) },
    slaves: { arity: 3, run: forKnownNode([]) },
    "count-failure-reports": { arity: 3, run: forKnownNode(0) },
    links: { arity: 2, run: () => [] },
  }),
  ...["readonly", "readwrite", "asking"].map((name): ServerCommand => ({ name, group, arity: 1, run: () => ok })),
];
