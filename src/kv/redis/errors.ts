import type { ByteString } from "../../base/byte-string.js";

/** Ends a command with an error reply, and undoes what it has written. The message begins with a code, such as `ERR`. */
export class RedisError extends Error {}

export function syntaxError(): RedisError {
  return new RedisError("ERR syntax error");
}

export function wrongType(): RedisError {
  return new RedisError("WRONGTYPE Operation against a key holding the wrong kind of value");
}

export function wrongArity(name: ByteString): RedisError {
  return new RedisError(`ERR wrong number of arguments for '${name}' command`);
}

export function noSuchKey(): RedisError {
  return new RedisError("ERR no such key");
}
