/** The commands that pop from lists. A blocking one makes one attempt here, and the door does the waiting. */
import type { ByteString } from "../../../base/byte-string.js";
import { elementCost } from "../collections/layout.js";
import type { List } from "../collections/list.js";
import { lists, saveOrDelete } from "../collections/stored.js";
import { noKeys, twoKeys, type Argv, type RedisCommand } from "../command.js";
import { wrongArity } from "../errors.js";
import type { Keyspace } from "../keyspace.js";
import { nullArray, type Reply } from "../reply.js";
import { countedKeys, parseCount, parseMultiPop, parseTimeoutMs, parseWord } from "./arguments.js";
import { blocking, writing } from "./rows.js";

type End = "left" | "right";

function take(list: List, end: End, count: number): ByteString[] {
  const { size } = list;
  const [from, to] = end === "left" ? [0, Math.min(count, size)] : [Math.max(0, size - count), size];
  const elements = list.range(from, to);
  list.remove(from, to);
  return end === "left" ? elements : elements.reverse();
}

/** Pops from the first of the keys that exists. */
function popFirst(keyspace: Keyspace, keys: Argv, end: End, count: number): [ByteString, ByteString[]] | undefined {
  for (const key of keys) {
    const list = lists.find(keyspace, key);
    if (!list) continue;
    keyspace.charge(Math.min(count, list.size) * 2 * elementCost);
    const elements = take(list, end, count);
    saveOrDelete(keyspace, key, list);
    return [key, elements];
  }
  return undefined;
}

function popCommand(name: string, end: End): RedisCommand {
  return writing(name, -2, (keyspace, [key = "", countText, extra]) => {
    if (extra !== undefined) throw wrongArity(name);
    const [, elements] = popFirst(keyspace, [key], end, parseCount(countText ?? "1")) ?? [];
    return countText === undefined ? (elements?.[0] ?? null) : (elements ?? nullArray);
  });
}

function blockingPopCommand(name: string, end: End): RedisCommand {
  const run = (keyspace: Keyspace, args: Argv): Reply => {
    parseTimeoutMs(args.at(-1));
    return popFirst(keyspace, args.slice(0, -1), end, 1)?.flat() ?? nullArray;
  };
  return blocking(name, -3, run, { keys: [1, -2, 1] });
}

function multiPop(keyspace: Keyspace, args: Argv, timeout = "0"): Reply {
  const { keys, end, count } = parseMultiPop(args, "left", "right");
  parseTimeoutMs(timeout);
  return popFirst(keyspace, keys, end, count) ?? nullArray;
}

function move(keyspace: Keyspace, [sourceKey = "", targetKey = "", fromText, toText, timeout]: Argv): Reply {
  const [from, to] = [parseWord(fromText, "left", "right"), parseWord(toText, "left", "right")];
  if (timeout !== undefined) parseTimeoutMs(timeout);
  const source = lists.find(keyspace, sourceKey);
  if (!source) return null;
  const target = targetKey === sourceKey ? source : lists.findOrCreate(keyspace, targetKey);
  const elements = take(source, from, 1);
  target.insert(to === "left" ? 0 : target.size, elements);
  target.save();
  saveOrDelete(keyspace, sourceKey, source);
  return elements[0] ?? null;
}

function moveRightToLeft(keyspace: Keyspace, args: Argv): Reply {
  return move(keyspace, args.toSpliced(2, 0, "right", "left"));
}

export const listPopCommands = [
  popCommand("lpop", "left"),
  popCommand("rpop", "right"),
  blockingPopCommand("blpop", "left"),
  blockingPopCommand("brpop", "right"),
  writing("lmpop", -4, multiPop, { keys: noKeys, findKeys: (argv) => countedKeys(argv, 1) }),
  blocking("blmpop", -5, (keyspace, [timeout, ...args]) => multiPop(keyspace, args, timeout), {
    keys: noKeys,
    findKeys: (argv) => countedKeys(argv, 2),
  }),
  writing("lmove", 5, move, { keys: twoKeys }),
  blocking("blmove", 6, move, { keys: twoKeys }),
  writing("rpoplpush", 3, moveRightToLeft, { keys: twoKeys }),
  blocking("brpoplpush", 4, moveRightToLeft, { keys: twoKeys }),
];
