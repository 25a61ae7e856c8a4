/** The commands on hashes. */
import { allFields, hashes, saveOrDelete } from "../collections/stored.js";
import type { Argv } from "../command.js";
import { RedisError, wrongArity } from "../errors.js";
import { addInt64, parseInt64 } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { longDoubleCost, parseLongDouble, sumOfLongDoubles } from "../long-double.js";
import { ok, type Reply } from "../reply.js";
import { inPairs } from "./arguments.js";
import { parsePicks, randomRank, randomRanks } from "./random-picks.js";
import { reading, writing } from "./rows.js";

/** Returns the number of new fields. */
function setFields(name: string, keyspace: Keyspace, [key = "", ...args]: Argv): number {
  if (args.length % 2 !== 0) throw wrongArity(name);
  const hash = hashes.findOrCreate(keyspace, key);
  let added = 0;
  for (const [field, value] of inPairs(args)) if (hash.set(field, value)) added++;
  hash.save();
  return added;
}

function hsetnx(keyspace: Keyspace, [key = "", field = "", value = ""]: Argv): Reply {
  const hash = hashes.findOrCreate(keyspace, key);
  const isNew = hash.add(field, value);
  hash.save();
  return Number(isNew);
}

function hdel(keyspace: Keyspace, [key = "", ...fields]: Argv): Reply {
  const hash = hashes.find(keyspace, key);
  if (!hash) return 0;
  const removed = fields.filter((field) => hash.delete(field));
  saveOrDelete(keyspace, key, hash);
  return removed.length;
}

function hincrby(keyspace: Keyspace, [key = "", field = "", text]: Argv): Reply {
  const increment = parseInt64(text);
  const hash = hashes.findOrCreate(keyspace, key);
  const sum = addInt64(parseInt64(hash.get(field) ?? "0", "ERR hash value is not an integer"), increment);
  hash.set(field, String(sum));
  hash.save();
  return sum;
}

function hincrbyfloat(keyspace: Keyspace, [key = "", field = "", text = ""]: Argv): Reply {
  keyspace.charge(longDoubleCost);
  const increment = parseLongDouble(text);
  if (increment === undefined) throw new RedisError("ERR value is not a valid float");
  if (increment === "infinite") throw new RedisError("ERR value is NaN or Infinity");
  const hash = hashes.findOrCreate(keyspace, key);
  const value = parseLongDouble(hash.get(field) ?? "0");
  if (value === undefined) throw new RedisError("ERR hash value is not a float");
  const sum = sumOfLongDoubles(value, increment);
  if (sum === undefined) throw new RedisError("ERR increment would produce NaN or Infinity");
  hash.set(field, sum);
  hash.save();
  return sum;
}

function hmget(keyspace: Keyspace, [key = "", ...fields]: Argv): Reply {
  const hash = hashes.find(keyspace, key);
  return fields.map((field) => hash?.get(field) ?? null);
}

function hrandfield(keyspace: Keyspace, [key = "", ...options]: Argv): Reply {
  const picks = options.length === 0 ? undefined : parsePicks(options, "withvalues");
  const hash = hashes.find(keyspace, key);
  if (!picks) return hash ? hash.fieldAt(randomRank(keyspace, hash.size)) : null;
  if (!hash) return [];
  const ranks = randomRanks(keyspace, hash.size, picks.count);
  if (!picks.withData) return ranks.map((rank) => hash.fieldAt(rank));
  return { type: "pairs", items: ranks.flatMap((rank) => hash.entryAt(rank)) };
}

export const hashCommands = [
  writing("hset", -4, (keyspace, args) => setFields("hset", keyspace, args)),
  writing("hmset", -4, (keyspace, args) => {
    setFields("hmset", keyspace, args);
    return ok;
  }),
  writing("hsetnx", 4, hsetnx),
  writing("hdel", -3, hdel),
  writing("hincrby", 4, hincrby),
  writing("hincrbyfloat", 4, hincrbyfloat),
  reading("hget", 3, (keyspace, [key = "", field = ""]) => hashes.find(keyspace, key)?.get(field) ?? null),
  reading("hmget", -3, hmget),
  reading("hexists", 3, (keyspace, [key = "", field = ""]) => (hashes.find(keyspace, key)?.has(field) ? 1 : 0)),
  reading("hstrlen", 3, (keyspace, [key = "", field = ""]) => hashes.find(keyspace, key)?.get(field)?.length ?? 0),
  reading("hlen", 2, (keyspace, [key = ""]) => hashes.find(keyspace, key)?.size ?? 0),
  reading("hkeys", 2, (keyspace, [key = ""]) => allFields(keyspace, hashes.find(keyspace, key))),
  reading("hvals", 2, (keyspace, [key = ""]) =>
    Array.from(hashes.find(keyspace, key)?.entries() ?? [], ([, value]) => value),
  ),
  reading("hgetall", 2, (keyspace, [key = ""]) => ({
    type: "map",
    items: [...(hashes.find(keyspace, key)?.entries() ?? [])].flat(),
  })),
  reading("hrandfield", -2, hrandfield),
];
