/** `SCAN`, which goes through the partitions in the order of their names, and through each in the order of its keys. */
import type { ByteString } from "../../../base/byte-string.js";
import { forEachConcurrently, type Task } from "../../../base/task.js";
import { limits } from "../../../kv/limits.js";
import { CommandWork } from "../../../kv/redis/command-work.js";
import type { Argv } from "../../../kv/redis/command.js";
import { RedisError, syntaxError } from "../../../kv/redis/errors.js";
import { globStepCost, matchesGlob } from "../../../kv/redis/glob.js";
import { parseInteger } from "../../../kv/redis/integers.js";
import type { Place } from "../../../kv/redis/key-names.js";
import type { Reply } from "../../../kv/redis/reply.js";
import type { Cluster } from "./calls.js";
import {
  keysFrom,
  partitionOfPattern,
  partitionsFrom,
  walkConcurrency,
  type KeyPage,
  type PartitionPage,
} from "./key-walk.js";
import { cursorFor, placeAt } from "./scan-cursors.js";

/** One call lists at most this many pages of partitions, however few keys those have. */
const partitionPagesMax = 16;

interface ScanOptions {
  count: number;
  pattern: ByteString;
  type?: ByteString;
}

function parseOptions(words: Argv): ScanOptions {
  const options: ScanOptions = { count: 10, pattern: "*" };
  for (let index = 0; index < words.length; index += 2) {
    const [word, value] = [words[index]?.toLowerCase(), words[index + 1]];
    if (value === undefined) throw syntaxError();
    if (word === "count") options.count = Math.min(parseInteger(value), limits.pageEntries);
    else if (word === "match") options.pattern = value;
    else if (word === "type") options.type = value.toLowerCase();
    else throw syntaxError();
    if (options.count < 1) throw syntaxError();
  }
  return options;
}

/** The keys that match the pattern. The work on one page is bounded, whatever the pattern. */
export function matching(keys: KeyPage["keys"], pattern: ByteString): ByteString[] {
  const work = new CommandWork();
  const all = keys.map(({ key }) => key);
  return pattern === "*"
    ? all
    : all.filter((key) => matchesGlob(pattern, key, (steps) => work.charge(steps * globStepCost)));
}

/** Adds about `count` keys of the partitions from `from` on. Returns where to go on, or undefined at the end. */
function* scanOnward(
  cluster: Cluster,
  from: ByteString,
  count: number,
  keys: KeyPage["keys"],
): Task<Place | undefined> {
  let rest: ByteString | undefined = from;
  for (let pages = 1; rest !== undefined; pages++) {
    const { partitions, next }: PartitionPage = yield* partitionsFrom(cluster, rest, walkConcurrency);
    const [first] = partitions;
    if (first !== undefined && pages > partitionPagesMax) return { partition: first, name: "" };
    const found = new Map<ByteString, KeyPage>();
    yield* forEachConcurrently(partitions, walkConcurrency, function* (partition) {
      found.set(partition, yield* keysFrom(cluster, partition, "", Math.max(1, count - keys.length)));
    });
    for (const partition of partitions) {
      const page = found.get(partition) ?? { keys: [], next: undefined };
      if (keys.length >= count && page.keys.length > 0) return { partition, name: "" };
      keys.push(...page.keys);
      if (page.next !== undefined) return { partition, name: page.next };
    }
    rest = next;
  }
  return undefined;
}

export function* scan(cluster: Cluster, [cursor = "", ...words]: Argv): Task<Reply> {
  const [match, digits = "0"] = /^(?:[+-]?0*(\d{1,20}))?$/.exec(cursor) ?? [];
  if (match === undefined || BigInt(digits) >= 2n ** 64n) throw new RedisError("ERR invalid cursor");
  const { count, pattern, type } = parseOptions(words);
  const only = partitionOfPattern(pattern);
  const known = yield* placeAt(cluster, Number(cursor), only);
  const start = only === undefined || known?.partition === only ? known : { partition: only, name: "" };
  const { keys, next }: KeyPage = start
    ? yield* keysFrom(cluster, start.partition, start.name, count)
    : { keys: [], next: undefined };
  let place = start && next !== undefined ? { partition: start.partition, name: next } : undefined;
  if (!place && only === undefined)
    place = yield* scanOnward(cluster, start ? `${start.partition}\0` : "", count, keys);
  const ofType = keys.filter((key) => type === undefined || key.type === type);
  return [String(place ? cursorFor(cluster, place) : 0), matching(ofType, pattern)];
}
