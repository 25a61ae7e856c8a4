/** What the Redis server asks of the cluster. */
import type { ByteString } from "../../base/byte-string.js";
import type { Argv } from "../../kv/redis/command.js";
import type { Reply } from "../../kv/redis/reply.js";

/** A key as `WATCH` has found it. */
export interface WatchedKey {
  readonly key: ByteString;
  /** The key's revision, or 0 if it was absent, and its partition's revision at that time. */
  readonly revision: number;
  readonly since: number;
}

/**
 * Runs the commands of one connection. `run`, `exec` and `watch` take effect in the order of their calls, so a pipeline
 * need not wait for one reply before it passes on the next command. Each `done` is called once, in that order, and never
 * before its call has returned. A failure is an error reply.
 */
export interface Executor {
  /** Runs a command for which `executorCommandNamed` has a row. A blocking one is tried once. */
  run(argv: Argv, done: (reply: Reply) => void): void;
  /** Runs a `MULTI` block. The reply is an array of replies, a null array if a watched key has changed, or an error. */
  exec(commands: Argv[], watched: WatchedKey[], done: (reply: Reply) => void): void;
  watch(keys: ByteString[], done: (result: WatchedKey[] | { error: Reply }) => void): void;
  /**
   * Calls `changed` whenever the collection under `key` may have changed, until the returned function is called. The first
   * call comes once it has begun to listen, so that a change just before that is not missed.
   */
  listen(key: ByteString, changed: () => void): () => void;
  /** Drops the commands that have not been sent, without calling their `done`. */
  close(): void;
}
