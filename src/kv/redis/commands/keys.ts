/** The commands on keys of any type. */
import { allKeys, oneKey, twoKeys, type Argv, type RedisCommand } from "../command.js";
import { noSuchKey, RedisError, syntaxError } from "../errors.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { ok, type Reply } from "../reply.js";

function del(keyspace: Keyspace, keys: Argv): Reply {
  return keys.filter((key) => keyspace.delete(key)).length;
}

function exists(keyspace: Keyspace, keys: Argv): Reply {
  return keys.filter((key) => keyspace.find(key)).length;
}

function type(keyspace: Keyspace, [key = ""]: Argv): Reply {
  return { type: "status", text: keyspace.find(key)?.type ?? "none" };
}

function rename(keyspace: Keyspace, [from = "", to = ""]: Argv): Reply {
  if (!keyspace.find(from)) throw noSuchKey();
  if (from !== to) keyspace.rename(from, to);
  return ok;
}

function renamenx(keyspace: Keyspace, [from = "", to = ""]: Argv): Reply {
  if (!keyspace.find(from)) throw noSuchKey();
  if (keyspace.find(to)) return 0;
  keyspace.rename(from, to);
  return 1;
}

function copy(keyspace: Keyspace, [from = "", to = "", ...words]: Argv): Reply {
  let replaces = false;
  for (let index = 0; index < words.length; index++) {
    const word = words[index]?.toLowerCase();
    if (word === "replace") replaces = true;
    else if (word !== "db" || index + 1 === words.length) throw syntaxError();
    else if (parseInteger(words[++index]) !== 0) throw new RedisError("ERR DB index is out of range");
  }
  if (from === to) throw new RedisError("ERR source and destination objects are the same");
  if (!keyspace.find(from) || (!replaces && keyspace.find(to))) return 0;
  keyspace.copy(from, to);
  return 1;
}

export const keyCommands: RedisCommand[] = [
  { name: "del", arity: -2, flags: ["write"], keys: allKeys, run: del },
  { name: "unlink", arity: -2, flags: ["write"], keys: allKeys, run: del },
  { name: "exists", arity: -2, flags: ["readonly"], keys: allKeys, run: exists },
  { name: "touch", arity: -2, flags: ["readonly"], keys: allKeys, run: exists },
  { name: "type", arity: 2, flags: ["readonly"], keys: oneKey, run: type },
  { name: "rename", arity: 3, flags: ["write"], keys: twoKeys, run: rename },
  { name: "renamenx", arity: 3, flags: ["write"], keys: twoKeys, run: renamenx },
  { name: "copy", arity: -3, flags: ["write"], keys: twoKeys, run: copy },
];
