/** The commands that describe the server. */
import { limits as storeLimits } from "../../../kv/limits.js";
import type { Argv } from "../../../kv/redis/command.js";
import { RedisError } from "../../../kv/redis/errors.js";
import { matchesGlob } from "../../../kv/redis/glob.js";
import type { Reply } from "../../../kv/redis/reply.js";
import type { Client } from "../client.js";
import { info } from "./info.js";
import { integerIn, mapOf, withSubcommands, type ServerCommand } from "./server-command.js";

/** The settings of Redis that have a true value here. */
function getConfig({ host }: Client, patterns: Argv): Reply {
  const settings = {
    appendonly: "yes",
    appendfsync: "always",
    save: "",
    databases: "1",
    maxmemory: "0",
    "maxmemory-policy": "noeviction",
    maxclients: String(host.limits.connectionsMax),
    timeout: "0",
    port: String(host.hasTls ? 0 : host.advertised.port),
    "tls-port": String(host.hasTls ? host.advertised.port : 0),
    "proto-max-bulk-len": String(storeLimits.valueBytes),
    "notify-keyspace-events": "",
    "cluster-enabled": "yes",
    "cluster-require-full-coverage": "no",
    "replica-read-only": "yes",
    "slave-read-only": "yes",
  };
  const usable = patterns.filter(({ length }) => length <= host.limits.patternBytesMax);
  const isWanted = (name: string): boolean => usable.some((pattern) => matchesGlob(pattern.toLowerCase(), name));
  return mapOf(Object.fromEntries(Object.entries(settings).filter(([name]) => isWanted(name))));
}

/** Every earlier write is on a write quorum already. The reply is the size of the default one, without its leader. */
function wait({ host }: Client, [replicas, timeout]: Argv): Reply {
  integerIn(replicas);
  if (integerIn(timeout, "timeout is not an integer or out of range") < 0)
    throw new RedisError("ERR timeout is negative");
  const cluster = host.member()?.cluster;
  const nodeCount = cluster?.topology.membersIn(cluster.zone).length ?? 1;
  return nodeCount >= 3 ? 1 : 0;
}

const nowMs = ({ host }: Client): number => host.member()?.wallMs ?? Date.now();

function time(client: Client): Reply {
  const microseconds = Math.floor(1000 * nowMs(client));
  return [String(Math.floor(microseconds / 1e6)), String(microseconds % 1e6)];
}

const group = "server";

export const nodeCommands: ServerCommand[] = [
  { name: "info", group, arity: -1, run: info },
  { name: "time", group, arity: 1, run: time },
  { name: "lastsave", group, arity: 1, run: (client) => Math.floor(nowMs(client) / 1000) },
  { name: "role", group, arity: 1, run: () => ["master", 0, []] },
  { name: "wait", group, arity: 3, run: wait },
  withSubcommands("config", group, { get: { arity: -3, run: getConfig } }),
  withSubcommands("acl", group, { whoami: { arity: 2, run: ({ user }) => user } }),
  withSubcommands("module", group, { list: { arity: 2, run: () => [] } }),
];
