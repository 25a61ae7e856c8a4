/** The commands that set and show when a key ends. */
import { oneKey, type Argv, type RedisCommand } from "../command.js";
import { RedisError } from "../errors.js";
import { parseInt64 } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { int64Max, int64Min } from "../numbers.js";
import type { Reply } from "../reply.js";
import { invalidExpiry } from "./set-options.js";

/** The length of a command's unit of time, and whether it counts from now or from 1970. */
type Scale = [unitMs: number, from: "now" | "epoch"];

function parseConditions(words: Argv): Set<string> {
  const unknown = words.find((word) => !/^(?:nx|xx|gt|lt)$/i.test(word));
  if (unknown !== undefined) throw new RedisError(`ERR Unsupported option ${unknown.split("\0", 1)[0] ?? ""}`);
  const given = new Set(words.map((word) => word.toLowerCase()));
  if (given.has("nx") && given.size > 1)
    throw new RedisError("ERR NX and XX, GT or LT options at the same time are not compatible");
  if (given.has("gt") && given.has("lt"))
    throw new RedisError("ERR GT and LT options at the same time are not compatible");
  return given;
}

function expire(name: string, ...[unitMs, from]: Scale): RedisCommand {
  const run = (keyspace: Keyspace, [key = "", amount, ...words]: Argv): Reply => {
    const conditions = parseConditions(words);
    const givenMs = parseInt64(amount) * BigInt(unitMs);
    const atMs = givenMs + BigInt(from === "now" ? keyspace.nowMs : 0);
    if (givenMs < int64Min || atMs > int64Max) throw invalidExpiry(name);
    const old = keyspace.find(key)?.expiresAtMs;
    if (old === undefined || conditions.has(old === 0 ? "xx" : "nx")) return 0;
    if (conditions.has("gt") && (old === 0 || atMs <= old)) return 0;
    if (conditions.has("lt") && old !== 0 && atMs >= old) return 0;
    if (atMs <= keyspace.nowMs) keyspace.delete(key);
    else keyspace.setExpiry(key, Number(atMs));
    return 1;
  };
  return { name, arity: -3, flags: ["write"], keys: oneKey, run };
}

function showExpiry(name: string, ...[unitMs, from]: Scale): RedisCommand {
  const run = (keyspace: Keyspace, [key = ""]: Argv): Reply => {
    const atMs = keyspace.find(key)?.expiresAtMs;
    if (!atMs) return atMs === undefined ? -2 : -1;
    return Math.round(Math.max(0, atMs - (from === "now" ? keyspace.nowMs : 0)) / unitMs);
  };
  return { name, arity: 2, flags: ["readonly"], keys: oneKey, run };
}

function persist(keyspace: Keyspace, [key = ""]: Argv): Reply {
  if (!keyspace.find(key)?.expiresAtMs) return 0;
  keyspace.setExpiry(key, 0);
  return 1;
}

export const expiryCommands: RedisCommand[] = [
  expire("expire", 1000, "now"),
  expire("pexpire", 1, "now"),
  expire("expireat", 1000, "epoch"),
  expire("pexpireat", 1, "epoch"),
  showExpiry("ttl", 1000, "now"),
  showExpiry("pttl", 1, "now"),
  showExpiry("expiretime", 1000, "epoch"),
  showExpiry("pexpiretime", 1, "epoch"),
  { name: "persist", arity: 2, flags: ["write"], keys: oneKey, run: persist },
];
