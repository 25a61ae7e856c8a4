/** Reads and adds the integers in commands, and throws Redis's errors for them. */
import type { ByteString } from "../../base/byte-string.js";
import { RedisError } from "./errors.js";
import { int64Max, int64Min, parseInt64 as toInt64 } from "./numbers.js";

const notAnInteger = "ERR value is not an integer or out of range";

export function parseInt64(text: ByteString | undefined, message = notAnInteger): bigint {
  const value = toInt64(text ?? "");
  if (value === undefined) throw new RedisError(message);
  return value;
}

/** For an index or a count. Beyond 2^53 the result is rounded, which changes no comparison with a real size. */
export function parseInteger(text: ByteString | undefined, message = notAnInteger): number {
  return Number(parseInt64(text, message));
}

export function addInt64(value: bigint, increment: bigint): bigint {
  const sum = value + increment;
  if (sum < int64Min || sum > int64Max) throw new RedisError("ERR increment or decrement would overflow");
  return sum;
}
