/** The commands that pop from sorted sets. A blocking one makes one attempt here, and the door does the waiting. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Scored } from "../collections/sorted-set.js";
import { saveOrDelete, sortedSets } from "../collections/stored.js";
import { noKeys, type Argv, type RedisCommand } from "../command.js";
import { syntaxError } from "../errors.js";
import type { Keyspace } from "../keyspace.js";
import { nullArray, type Reply } from "../reply.js";
import { countedKeys, parseCount, parseMultiPop, parseTimeoutMs } from "./arguments.js";
import { blocking, writing } from "./rows.js";
import { membersReply, scoreReply } from "./sorted-sets.js";

type End = "min" | "max";

/** Pops from the first of the keys that exists. */
function popFirst(keyspace: Keyspace, keys: Argv, end: End, count: number): [ByteString, Scored[]] | undefined {
  for (const key of keys) {
    const set = sortedSets.find(keyspace, key);
    if (!set) continue;
    const { size } = set;
    const [from, to] = end === "min" ? [0, Math.min(count, size)] : [Math.max(0, size - count), size];
    const members = [...set.range(from, to, end === "max")];
    set.remove(from, to);
    saveOrDelete(keyspace, key, set);
    return [key, members];
  }
  return undefined;
}

function pairOf([member, score]: Scored): Reply[] {
  return [member, scoreReply(score)];
}

function popCommand(name: string, end: End): RedisCommand {
  return writing(name, -2, (keyspace, [key = "", countText, extra]) => {
    if (extra !== undefined) throw syntaxError();
    const [, members = []] = popFirst(keyspace, [key], end, parseCount(countText ?? "1")) ?? [];
    return countText === undefined ? members.flatMap(pairOf) : membersReply(keyspace, members, true);
  });
}

function blockingPopCommand(name: string, end: End): RedisCommand {
  const run = (keyspace: Keyspace, args: Argv): Reply => {
    parseTimeoutMs(args.at(-1));
    const popped = popFirst(keyspace, args.slice(0, -1), end, 1);
    return popped ? [popped[0], ...popped[1].flatMap(pairOf)] : nullArray;
  };
  return blocking(name, -3, run, { keys: [1, -2, 1] });
}

function multiPop(keyspace: Keyspace, args: Argv, timeout = "0"): Reply {
  const { keys, end, count } = parseMultiPop(args, "min", "max");
  parseTimeoutMs(timeout);
  const popped = popFirst(keyspace, keys, end, count);
  return popped ? [popped[0], popped[1].map(pairOf)] : nullArray;
}

export const sortedSetPopCommands = [
  popCommand("zpopmin", "min"),
  popCommand("zpopmax", "max"),
  blockingPopCommand("bzpopmin", "min"),
  blockingPopCommand("bzpopmax", "max"),
  writing("zmpop", -4, multiPop, { keys: noKeys, findKeys: (argv) => countedKeys(argv, 1) }),
  blocking("bzmpop", -5, (keyspace, [timeout, ...args]) => multiPop(keyspace, args, timeout), {
    keys: noKeys,
    findKeys: (argv) => countedKeys(argv, 2),
  }),
];
