/** Routes `WATCH`, `MULTI` blocks, and the commands that no single partition can run. */
import type { ByteString } from "../../../base/byte-string.js";
import { forEachConcurrently, type Task } from "../../../base/task.js";
import { outputSchemas, redisOperation, type Fetch, type Watch } from "../../../kv/redis/actions.js";
import { checkKeyLength } from "../../../kv/redis/buffered-keyspace.js";
import { fitsArity, type Argv } from "../../../kv/redis/command.js";
import { RedisError, wrongArity } from "../../../kv/redis/errors.js";
import { placeOf } from "../../../kv/redis/key-names.js";
import { isError, nullArray, type Reply } from "../../../kv/redis/reply.js";
import type { WatchedKey } from "../executor.js";
import { outputIn, revisionOf, send, type Cluster } from "./calls.js";
import { callBlock } from "./one-partition.js";
import { planOf, type Plan } from "./plan.js";
import { runAcross } from "./several-partitions.js";
import { wideCommandNamed } from "./wide-commands.js";

const concurrency = 16;

function byPartition<Item>(items: Item[], keyOf: (item: Item) => ByteString): Map<ByteString, Item[]> {
  const groups = new Map<ByteString, Item[]>();
  for (const item of items) {
    const { partition } = placeOf(keyOf(item));
    const group = groups.get(partition) ?? [];
    groups.set(partition, group);
    group.push(item);
  }
  return groups;
}

export function* watchKeys(cluster: Cluster, keys: ByteString[]): Task<WatchedKey[]> {
  for (const key of keys) checkKeyLength(key);
  const watched: WatchedKey[] = [];
  const groups = byPartition([...new Set(keys)], (key) => key);
  yield* forEachConcurrently(groups, concurrency, function* ([partition, group]) {
    const names = group.map((key) => placeOf(key).name);
    const fetches = names.map((name): Fetch => [name, "", "", 0, 0]);
    const ops = [redisOperation("fetch", names, fetches)];
    const answer = yield* send(cluster, partition, { type: "read", checks: [], ops });
    const found = answer.type === "txn" ? outputIn(answer, outputSchemas.fetch) : [];
    for (const [index, key] of group.entries())
      watched.push({ key, revision: found[index]?.[1] ?? 0, since: revisionOf(answer) });
  });
  return watched;
}

function callWatched(cluster: Cluster, plan: Plan, watched: WatchedKey[]): Task<Reply> {
  const watches = watched.map(({ key, revision, since }): Watch => [placeOf(key).name, revision, since]);
  return callBlock(cluster, plan, watches);
}

/** Whether a key that was absent when it was watched has come since. Only its partition knows, if it has gone again. */
function* hasAppeared(cluster: Cluster, watched: WatchedKey[]): Task<boolean> {
  const absent = watched.filter(({ revision }) => revision === 0);
  const replies: Reply[] = [];
  const groups = byPartition(absent, ({ key }) => key);
  yield* forEachConcurrently(groups.values(), concurrency, function* (group) {
    const keys = group.map(({ key }) => key);
    replies.push(yield* callWatched(cluster, planOf([], keys), group));
  });
  return replies.some((reply) => !Array.isArray(reply));
}

function* runBlockAnywhere(cluster: Cluster, commands: Argv[], watched: WatchedKey[]): Task<Reply> {
  const wide = commands.map(([name]) => wideCommandNamed(name)).find((command) => command !== undefined);
  if (wide) throw new RedisError(`ERR '${wide.name}' uses every partition, so it cannot be part of a transaction`);
  const keys = watched.map(({ key }) => key);
  const plan = planOf(commands, keys);
  if (plan.partition !== undefined) return yield* callWatched(cluster, plan, watched);
  return (yield* hasAppeared(cluster, watched)) ? nullArray : yield* runAcross(cluster, plan, watched);
}

export function* execBlock(cluster: Cluster, commands: Argv[], watched: WatchedKey[]): Task<Reply> {
  const discarded = (cause: string): RedisError =>
    new RedisError(`EXECABORT Transaction discarded because of: ${cause}`);
  let reply: Reply;
  try {
    reply = yield* runBlockAnywhere(cluster, commands, watched);
  } catch (error) {
    throw error instanceof RedisError ? discarded(error.message) : error;
  }
  if (isError(reply)) throw discarded(reply.text);
  return reply;
}

/** Runs one command that has keys in several partitions, or no key. */
export function* runAlone(cluster: Cluster, plan: Plan): Task<Reply> {
  const [argv = []] = plan.commands;
  const wide = wideCommandNamed(argv[0]);
  if (wide && !fitsArity(wide, argv)) throw wrongArity(wide.name);
  if (wide) return yield* wide.run(cluster, argv.slice(1));
  const replies = yield* runAcross(cluster, plan, []);
  return Array.isArray(replies) ? (replies[0] ?? null) : replies;
}
