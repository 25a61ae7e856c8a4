/** The commands that add to a number that is stored as a string. */
import type { ByteString } from "../../../base/byte-string.js";
import { oneKey, type Argv, type RedisCommand } from "../command.js";
import { RedisError } from "../errors.js";
import { addInt64, parseInt64 } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { longDoubleCost, parseLongDouble, sumOfLongDoubles } from "../long-double.js";
import { int64Min } from "../numbers.js";
import type { Reply } from "../reply.js";

function add(keyspace: Keyspace, key: ByteString, increment: bigint): Reply {
  const sum = addInt64(parseInt64(keyspace.getString(key) ?? "0"), increment);
  keyspace.setString(key, String(sum), "keep");
  return Number.isSafeInteger(Number(sum)) ? Number(sum) : sum;
}

function decrby(keyspace: Keyspace, [key = "", amount]: Argv): Reply {
  const decrement = parseInt64(amount);
  if (decrement === int64Min) throw new RedisError("ERR decrement would overflow");
  return add(keyspace, key, -decrement);
}

function incrbyfloat(keyspace: Keyspace, [key = "", amount = ""]: Argv): Reply {
  keyspace.charge(longDoubleCost);
  const [value, increment] = [keyspace.getString(key) ?? "0", amount].map((text) => parseLongDouble(text));
  if (!value || !increment) throw new RedisError("ERR value is not a valid float");
  const sum = sumOfLongDoubles(value, increment);
  if (sum === undefined) throw new RedisError("ERR increment would produce NaN or Infinity");
  keyspace.setString(key, sum, "keep");
  return sum;
}

const writes = { flags: ["write"], keys: oneKey } as const;

export const counterCommands: RedisCommand[] = [
  { name: "incr", arity: 2, ...writes, run: (keyspace, [key = ""]) => add(keyspace, key, 1n) },
  { name: "decr", arity: 2, ...writes, run: (keyspace, [key = ""]) => add(keyspace, key, -1n) },
  { name: "incrby", arity: 3, ...writes, run: (keyspace, [key = "", by]) => add(keyspace, key, parseInt64(by)) },
  { name: "decrby", arity: 3, ...writes, run: decrby },
  { name: "incrbyfloat", arity: 3, ...writes, run: incrbyfloat },
];
