/** The commands of Redis 7.0 that this port refuses, and what it says. */
import { errorReply, type Reply } from "../../kv/redis/reply.js";

export const outOfScope: readonly { what: string; instead: string; names: string }[] = [
  {
    what: "scripts and functions",
    instead: "use MULTI and WATCH",
    names: "eval eval_ro evalsha evalsha_ro script fcall fcall_ro function",
  },
  {
    what: "streams",
    instead: "use a list, or the SDK's queues and feeds",
    names: "xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread xreadgroup xrevrange xsetid xtrim",
  },
  { what: "HyperLogLog commands", instead: "use a set", names: "pfadd pfcount pfdebug pfmerge pfselftest" },
  {
    what: "geo commands",
    instead: "keep geohashes in a sorted set",
    names:
      "geoadd geodist geohash geopos georadius georadius_ro georadiusbymember georadiusbymember_ro geosearch geosearchstore",
  },
  {
    what: "dumps and snapshots",
    instead: 'use "dpaxos backup" and "dpaxos restore"',
    names: "dump restore restore-asking migrate save bgsave bgrewriteaof",
  },
  { what: "other databases", instead: "use hash tags to keep data apart", names: "move swapdb" },
  {
    what: "Redis's replication and administration",
    instead: "use the dpaxos command",
    names:
      "replicaof slaveof sync psync replconf failover shutdown debug module|load module|loadex module|unload " +
      "config|set config|rewrite config|resetstat client|pause " +
      "addslots addslotsrange bumpepoch delslots delslotsrange failover flushslots forget meet replicate reset saveconfig set-config-epoch setslot".replace(
        /\S+/g,
        "cluster|$&",
      ),
  },
  {
    what: "lists of keys by slot",
    instead: "use SCAN with the pattern {TAG}*",
    names: "cluster|countkeysinslot cluster|getkeysinslot",
  },
  {
    what: "Redis's access lists",
    instead: 'use "dpaxos user"',
    names: "cat deluser dryrun genpass getuser list load log save setuser users".replace(/\S+/g, "acl|$&"),
  },
  {
    what: "Redis's diagnostics",
    instead: 'use the metrics, "dpaxos top" and --slow-ms',
    names: "monitor slowlog latency memory lolwut",
  },
  { what: "caches in clients", instead: "turn it off in the client", names: "client|tracking client|caching" },
];

const byName = new Map(outOfScope.flatMap((row) => row.names.split(" ").map((name) => [name, row] as const)));

/** `name` is in lower case, and a subcommand follows a `|`. */
export function refusalOf(name: string): Reply | undefined {
  const row = byName.get(name);
  const shown = name.replace("|", " ").toUpperCase();
  return row && errorReply(`ERR ${shown} is not supported: ${row.what} are out of scope in dpaxos; ${row.instead}`);
}
