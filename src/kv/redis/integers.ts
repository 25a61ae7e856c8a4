/** Redis's integers, which are signed and have 64 bits. */
import type { ByteString } from "../../base/byte-string.js";
import { RedisError } from "./errors.js";

export const int64Max = 2n ** 63n - 1n;
export const int64Min = -(2n ** 63n);

const canonical = /^(?:0|-?[1-9]\d{0,18})$/;
const notAnInteger = "ERR value is not an integer or out of range";

/** Undefined unless the text is an integer as Redis writes it: no plus sign, no leading zero and no space. */
export function toInt64(text: ByteString | undefined): bigint | undefined {
  if (text === undefined || !canonical.test(text)) return undefined;
  const value = BigInt(text);
  return value >= int64Min && value <= int64Max ? value : undefined;
}

export function parseInt64(text: ByteString | undefined, message = notAnInteger): bigint {
  const value = toInt64(text);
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
