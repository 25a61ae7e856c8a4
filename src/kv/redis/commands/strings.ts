/** The commands that read and write whole strings, or a part of one. */
import type { ByteString } from "../../../base/byte-string.js";
import { checkStringLength } from "../buffered-keyspace.js";
import { allKeys, oneKey, type Argv, type RedisCommand } from "../command.js";
import { RedisError, wrongArity } from "../errors.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { ok, type Reply } from "../reply.js";
import { expiryOf, parseSetOptions } from "./set-options.js";

function set(keyspace: Keyspace, [key = "", value = "", ...words]: Argv): Reply {
  const { condition, returnsOld, expiry } = parseSetOptions(words, "set");
  const expiresAtMs =
    expiry === "keepttl" ? "keep" : typeof expiry === "object" ? expiryOf(keyspace, expiry, "set") : 0;
  const old = returnsOld ? (keyspace.getString(key) ?? null) : undefined;
  if (condition && (condition === "nx") === (keyspace.find(key) !== undefined)) return old ?? null;
  keyspace.setString(key, value, expiresAtMs);
  return old === undefined ? ok : old;
}

function setWithExpiry(name: string, unit: "ex" | "px"): RedisCommand {
  const run = (keyspace: Keyspace, [key = "", amount = "", value = ""]: Argv): Reply => {
    keyspace.setString(key, value, expiryOf(keyspace, { unit, amount }, name));
    return ok;
  };
  return { name, arity: 4, flags: ["write"], keys: oneKey, run };
}

function getex(keyspace: Keyspace, [key = "", ...words]: Argv): Reply {
  const { expiry } = parseSetOptions(words, "getex");
  const value = keyspace.getString(key);
  if (value === undefined) return null;
  if (typeof expiry === "object") keyspace.setExpiry(key, expiryOf(keyspace, expiry, "getex"));
  else if (expiry === "persist" && keyspace.find(key)?.expiresAtMs) keyspace.setExpiry(key, 0);
  return value;
}

function getdel(keyspace: Keyspace, [key = ""]: Argv): Reply {
  const value = keyspace.getString(key) ?? null;
  keyspace.delete(key);
  return value;
}

function pairsIn(args: Argv, name: string): [key: ByteString, value: ByteString][] {
  if (args.length % 2 === 1) throw wrongArity(name);
  return args.flatMap((key, index) => (index % 2 === 0 ? [[key, args[index + 1] ?? ""]] : []));
}

function mset(keyspace: Keyspace, args: Argv): Reply {
  for (const [key, value] of pairsIn(args, "mset")) keyspace.setString(key, value);
  return ok;
}

function msetnx(keyspace: Keyspace, args: Argv): Reply {
  if (pairsIn(args, "msetnx").some(([key]) => keyspace.find(key))) return 0;
  mset(keyspace, args);
  return 1;
}

function mget(keyspace: Keyspace, keys: Argv): Reply {
  return keys.map((key) => (keyspace.find(key)?.type === "string" ? (keyspace.getString(key) ?? null) : null));
}

function append(keyspace: Keyspace, [key = "", tail = ""]: Argv): Reply {
  const value = (keyspace.getString(key) ?? "") + tail;
  keyspace.setString(key, value, "keep");
  return value.length;
}

function setrange(keyspace: Keyspace, [key = "", offsetText, part = ""]: Argv): Reply {
  const offset = parseInteger(offsetText);
  if (offset < 0) throw new RedisError("ERR offset is out of range");
  const old = keyspace.getString(key) ?? "";
  if (part === "") return old.length;
  checkStringLength(offset + part.length);
  const value = old.slice(0, offset).padEnd(offset, "\0") + part + old.slice(offset + part.length);
  keyspace.setString(key, value, "keep");
  return value.length;
}

function getrange(keyspace: Keyspace, [key = "", startText, endText]: Argv): Reply {
  const [start, end] = [parseInteger(startText), parseInteger(endText)];
  const value = keyspace.getString(key) ?? "";
  if (end < 0 && start < 0 && BigInt(startText ?? 0) > BigInt(endText ?? 0)) return "";
  const offsetOf = (index: number): number => (index < 0 ? Math.max(0, value.length + index) : index);
  return value.slice(offsetOf(start), offsetOf(end) + 1);
}

const reads = { flags: ["readonly"], keys: oneKey } as const;
const writes = { flags: ["write"], keys: oneKey } as const;

export const stringCommands: RedisCommand[] = [
  { name: "get", arity: 2, ...reads, run: (keyspace, [key = ""]) => keyspace.getString(key) ?? null },
  { name: "strlen", arity: 2, ...reads, run: (keyspace, [key = ""]) => keyspace.getString(key)?.length ?? 0 },
  { name: "getrange", arity: 4, ...reads, run: getrange },
  { name: "substr", arity: 4, ...reads, run: getrange },
  { name: "mget", arity: -2, ...reads, keys: allKeys, run: mget },
  { name: "set", arity: -3, ...writes, run: set },
  { name: "setnx", arity: 3, ...writes, run: msetnx },
  setWithExpiry("setex", "ex"),
  setWithExpiry("psetex", "px"),
  { name: "getset", arity: 3, ...writes, run: (keyspace, args) => set(keyspace, [...args, "get"]) },
  { name: "getex", arity: -2, ...writes, run: getex },
  { name: "getdel", arity: 2, ...writes, run: getdel },
  { name: "mset", arity: -3, ...writes, keys: [1, -1, 2], run: mset },
  { name: "msetnx", arity: -3, ...writes, keys: [1, -1, 2], run: msetnx },
  { name: "append", arity: 3, ...writes, run: append },
  { name: "setrange", arity: 4, ...writes, run: setrange },
];
