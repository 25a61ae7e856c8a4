/** The commands on all partitions that the caller may list. They visit one after another, and are not atomic. */
import type { ByteString } from "../../../base/byte-string.js";
import { DPaxosError, OutcomeUnknownError } from "../../../base/errors.js";
import { attempt, forEachConcurrently, type Task } from "../../../base/task.js";
import { limits } from "../../../kv/limits.js";
import { outputSchemas, redisOperation, type KeyChange } from "../../../kv/redis/actions.js";
import { RedisLimitError } from "../../../kv/redis/command-work.js";
import { noKeys, type Argv, type CommandInfo } from "../../../kv/redis/command.js";
import { syntaxError } from "../../../kv/redis/errors.js";
import { redisLimits } from "../../../kv/redis/keyspace.js";
import { ok, type Reply } from "../../../kv/redis/reply.js";
import { outputIn, type Cluster } from "./calls.js";
import {
  forEachKeyPage,
  forEachPartition,
  partitionOfPattern,
  partitionsFrom,
  sendIfAllowed,
  walkConcurrency,
  type PartitionPage,
} from "./key-walk.js";
import { matching, scan } from "./scan.js";

interface WideCommand extends CommandInfo {
  run(cluster: Cluster, args: Argv): Task<Reply>;
}

function* keys(cluster: Cluster, [pattern = ""]: Argv): Task<Reply> {
  const found: ByteString[] = [];
  let bytes = 0;
  const visit = (partition: ByteString): Task<void> =>
    forEachKeyPage(cluster, partition, (page) => {
      for (const key of matching(page.keys, pattern)) {
        found.push(key);
        bytes += key.length + 4;
      }
      if (bytes <= redisLimits.messageBytes) return true;
      throw new RedisLimitError(`ERR the reply would have over ${redisLimits.messageBytes} bytes; use SCAN`);
    });
  const only = partitionOfPattern(pattern);
  yield* only === undefined ? forEachPartition(cluster, visit) : visit(only);
  return found;
}

function* dbsize(cluster: Cluster): Task<Reply> {
  let total = 0;
  yield* forEachPartition(cluster, function* (partition) {
    const ops = [redisOperation("count", [], null)];
    const answer = yield* sendIfAllowed(cluster, partition, { type: "read", checks: [], ops });
    total += answer ? outputIn(answer, outputSchemas.count) : 0;
  });
  return total;
}

/** Picks among the first keys of a few partitions, which it takes at random from the first that have any. */
function* randomkey(cluster: Cluster): Task<Reply> {
  const found: ByteString[] = [];
  for (let from: ByteString | undefined = ""; from !== undefined && found.length === 0;) {
    const page: PartitionPage = yield* partitionsFrom(cluster, from, limits.pageEntries);
    const ranked = page.partitions.map((partition) => ({ partition, rank: cluster.random() }));
    ranked.sort((a, b) => a.rank - b.rank);
    yield* forEachConcurrently(ranked, walkConcurrency, function* ({ partition }) {
      if (found.length > 0) return;
      yield* forEachKeyPage(cluster, partition, ({ keys }) => {
        found.push(...keys.map(({ key }) => key));
        return keys.length === 0;
      });
    });
    from = page.next;
  }
  return found[Math.floor(cluster.random() * found.length)] ?? null;
}

/** Deletes keys a page at a time. The partitions stay, with their policies, locks and queues. */
function* flush(cluster: Cluster, args: Argv): Task<Reply> {
  if (args.length > 1 || !/^a?sync$/i.test(args[0] ?? "sync")) throw syntaxError();
  const sent = { writes: 0 };
  const empty = (partition: ByteString): Task<void> =>
    forEachKeyPage(cluster, partition, function* (page) {
      const names = page.keys.map(({ name }) => name);
      if (names.length === 0) return true;
      const changes = names.map((name): KeyChange => [name, null]);
      const ops = [redisOperation("change", names, changes)];
      sent.writes++;
      return (yield* sendIfAllowed(cluster, partition, { type: "write", checks: [], ops })) !== undefined;
    });
  const failure = yield* attempt(forEachPartition(cluster, empty));
  if (!(failure instanceof DPaxosError)) return ok;
  throw sent.writes > 0 ? new OutcomeUnknownError(`${failure.message}; some keys may have been deleted`) : failure;
}

export const wideCommands: readonly WideCommand[] = [
  { name: "scan", arity: -2, flags: ["readonly"], keys: noKeys, run: scan },
  { name: "keys", arity: 2, flags: ["readonly"], keys: noKeys, run: keys },
  { name: "dbsize", arity: 1, flags: ["readonly"], keys: noKeys, run: dbsize },
  { name: "randomkey", arity: 1, flags: ["readonly"], keys: noKeys, run: randomkey },
  { name: "flushall", arity: -1, flags: ["write"], keys: noKeys, run: flush },
  { name: "flushdb", arity: -1, flags: ["write"], keys: noKeys, run: flush },
];

export function wideCommandNamed(name: ByteString | undefined): WideCommand | undefined {
  const lowerCase = name?.toLowerCase();
  return wideCommands.find((command) => command.name === lowerCase);
}
