/** The commands on lists, but for those that pop. */
import { rowCost } from "../../work-counter.js";
import { elementCost } from "../collections/layout.js";
import { keepsFew, lists, saveOrDelete } from "../collections/stored.js";
import type { Argv, RedisCommand } from "../command.js";
import { noSuchKey, RedisError, syntaxError } from "../errors.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { ok, type Reply } from "../reply.js";
import { parseAtLeast, parseSignedCount, parseWord, rankRange } from "./arguments.js";
import { reading, writing } from "./rows.js";

function pushCommand(name: string, end: "left" | "right", open: "find" | "findOrCreate"): RedisCommand {
  return writing(name, -3, (keyspace, [key = "", ...elements]) => {
    const list = lists[open](keyspace, key);
    if (!list) return 0;
    keyspace.charge(elements.length * elementCost);
    if (end === "left") list.insert(0, elements.reverse());
    else list.insert(list.size, elements);
    list.save();
    return list.size;
  });
}

/** A negative index counts from the end. Undefined if it lies outside the list. */
function parseIndex(text: string | undefined, size: number): number | undefined {
  const index = parseInteger(text);
  if (index < -size || index >= size) return undefined;
  return index < 0 ? size + index : index;
}

function lindex(keyspace: Keyspace, [key = "", text]: Argv): Reply {
  const list = lists.find(keyspace, key);
  if (!list) return null;
  const index = parseIndex(text, list.size);
  return index === undefined ? null : list.at(index);
}

function lset(keyspace: Keyspace, [key = "", text, element = ""]: Argv): Reply {
  const list = lists.find(keyspace, key);
  if (!list) throw noSuchKey();
  const index = parseIndex(text, list.size);
  if (index === undefined) throw new RedisError("ERR index out of range");
  list.remove(index, index + 1);
  list.insert(index, [element]);
  list.save();
  return ok;
}

function lrange(keyspace: Keyspace, [key = "", firstText, lastText]: Argv): Reply {
  const [first, last] = [parseInteger(firstText), parseInteger(lastText)];
  const list = lists.find(keyspace, key);
  if (!list) return [];
  const [start, end] = rankRange(first, last, list.size);
  keyspace.charge((end - start) * elementCost);
  return list.range(start, end);
}

function ltrim(keyspace: Keyspace, [key = "", firstText, lastText]: Argv): Reply {
  const [first, last] = [parseInteger(firstText), parseInteger(lastText)];
  const list = lists.find(keyspace, key);
  if (!list) return ok;
  const [start, end] = rankRange(first, last, list.size);
  if (keepsFew(end - start, list.size))
    lists.keepOnly(keyspace, key, end - start, (kept) => kept.insert(0, list.range(start, end)));
  else {
    list.remove(end, list.size);
    list.remove(0, start);
    list.save();
  }
  return ok;
}

function linsert(keyspace: Keyspace, [key = "", where, pivot = "", element = ""]: Argv): Reply {
  const offset = parseWord(where, "before", "after") === "after" ? 1 : 0;
  const list = lists.find(keyspace, key);
  if (!list) return 0;
  const [index] = list.indexesOf(pivot);
  if (index === undefined) return -1;
  list.insert(index + offset, [element]);
  list.save();
  return list.size;
}

function firstOf(indexes: Iterable<number>, count: number): number[] {
  const first: number[] = [];
  for (const index of indexes) if (first.push(index) >= count) break;
  return first;
}

function lrem(keyspace: Keyspace, [key = "", countText, element = ""]: Argv): Reply {
  const count = parseInteger(countText);
  const list = lists.find(keyspace, key);
  if (!list) return 0;
  const indexes = firstOf(list.indexesOf(element, count < 0), Math.abs(count) || Infinity);
  // Runs of neighbours are removed together, and from the tail, so that the other indexes stay right.
  if (count >= 0) indexes.reverse();
  let runLength = 0;
  for (const [at, index] of indexes.entries()) {
    runLength++;
    if (indexes[at + 1] === index - 1) continue;
    keyspace.charge(rowCost);
    list.remove(index, index + runLength);
    runLength = 0;
  }
  saveOrDelete(keyspace, key, list);
  return indexes.length;
}

function parseRank(text: string): number {
  const rank = Number(parseSignedCount(text));
  if (rank !== 0) return rank;
  throw new RedisError(
    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
      "or use negative to start from the end of the list",
  );
}

function lpos(keyspace: Keyspace, [key = "", element = "", ...options]: Argv): Reply {
  let [rank, lengthMax] = [1, Infinity];
  let count: number | undefined;
  for (let at = 0; at < options.length; at += 2) {
    const [option, text] = [parseWord(options[at], "rank", "count", "maxlen"), options[at + 1]];
    if (text === undefined) throw syntaxError();
    if (option === "rank") rank = parseRank(text);
    else if (option === "count") count = parseAtLeast(text, 0, "ERR COUNT can't be negative") || Infinity;
    else lengthMax = parseAtLeast(text, 0, "ERR MAXLEN can't be negative") || Infinity;
  }
  const indexes = lists.find(keyspace, key)?.indexesOf(element, rank < 0, lengthMax) ?? [];
  const skipped = Math.abs(rank) - 1;
  const found = firstOf(indexes, skipped + (count ?? 1)).slice(skipped);
  keyspace.charge(found.length * elementCost);
  return count === undefined ? (found[0] ?? null) : found;
}

export const listCommands = [
  pushCommand("lpush", "left", "findOrCreate"),
  pushCommand("rpush", "right", "findOrCreate"),
  pushCommand("lpushx", "left", "find"),
  pushCommand("rpushx", "right", "find"),
  writing("lset", 4, lset),
  writing("ltrim", 4, ltrim),
  writing("linsert", 5, linsert),
  writing("lrem", 4, lrem),
  reading("llen", 2, (keyspace, [key = ""]) => lists.find(keyspace, key)?.size ?? 0),
  reading("lindex", 3, lindex),
  reading("lrange", 4, lrange),
  reading("lpos", -3, lpos),
];
