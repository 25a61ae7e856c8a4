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

/**
 * A collection's rows do not fit together. A client can write such rows with a `change`, and all replicas then have them. So
 * this is a command's error, and no damage to a copy (rule 28).
 */
export function malformedCollection(): RedisError {
  return new RedisError("ERR the collection's rows do not fit together; delete or replace its key");
}

export function noSuchKey(): RedisError {
  return new RedisError("ERR no such key");
}
