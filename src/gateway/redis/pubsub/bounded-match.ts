import type { ByteString } from "../../../base/byte-string.js";
import { RedisError } from "../../../kv/redis/errors.js";
import { matchesGlob } from "../../../kv/redis/glob.js";

/** An ordinary pattern takes a few steps for each byte of a channel's name. A contrived one can take hundreds. */
const stepsMax = 8192;
const tooSlow = new RedisError("ERR the pattern takes too long to match; use a simpler one");

/** Throws `RedisError` if the match takes too many steps. */
export function matchesChannel(pattern: ByteString, channel: ByteString): boolean {
  let steps = 0;
  return matchesGlob(pattern, channel, (count) => {
    if ((steps += count) > stepsMax) throw tooSlow;
  });
}
