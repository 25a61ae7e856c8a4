/** The commands on single members of sorted sets. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Scored } from "../collections/sorted-set.js";
import { saveOrDelete, sortedSets } from "../collections/stored.js";
import type { Argv, RedisCommand } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import type { Keyspace } from "../keyspace.js";
import { formatDouble, parseDouble } from "../numbers.js";
import type { Reply } from "../reply.js";
import { inPairs } from "./arguments.js";
import { parsePicks, randomRank, randomRanks } from "./random-picks.js";
import { reading, writing } from "./rows.js";

/** Reading or printing a score is charged as this many bytes. */
export const scoreCost = 128;

export function scoreReply(score: number | undefined): Reply {
  return score === undefined ? null : { type: "double", text: formatDouble(score) };
}

export function membersReply(keyspace: Keyspace, members: Scored[], withScores: boolean): Reply {
  if (!withScores) return members.map(([member]) => member);
  keyspace.charge(members.length * scoreCost);
  return { type: "pairs", items: members.flatMap(([member, score]) => [member, scoreReply(score)]) };
}

export function parseScore(text: ByteString, message = "ERR value is not a valid float"): number {
  const score = parseDouble(text);
  if (score === undefined) throw new RedisError(message);
  return score;
}

/** Stores the result of a command, and returns its size. */
export function storeMembers(keyspace: Keyspace, key: ByteString, members: Scored[]): number {
  return sortedSets.replace(keyspace, key, members.length, (set) => {
    for (const [member, score] of members) set.set(member, score, undefined);
  });
}

const addOptions = ["nx", "xx", "gt", "lt", "ch", "incr"] as const;
type AddOption = (typeof addOptions)[number];

function parseAdd(args: Argv): { options: Set<AddOption>; members: Scored[] } {
  const options = new Set<AddOption>();
  let start = 0;
  for (const text of args) {
    const option = addOptions.find((word) => word === text.toLowerCase());
    if (option === undefined) break;
    options.add(option);
    start++;
  }
  const left = args.length - start;
  if (left === 0 || left % 2 !== 0) throw syntaxError();
  if (options.has("nx") && options.has("xx"))
    throw new RedisError("ERR XX and NX options at the same time are not compatible");
  if (Number(options.has("nx")) + Number(options.has("gt")) + Number(options.has("lt")) > 1)
    throw new RedisError("ERR GT, LT, and/or NX options at the same time are not compatible");
  if (options.has("incr") && left > 2) throw new RedisError("ERR INCR option supports a single increment-element pair");
  return { options, members: inPairs(args.slice(start)).map(([score, member]) => [member, parseScore(score)]) };
}

/** The member's next score, or undefined if an option forbids the change. */
function nextScore(old: number | undefined, given: number, options: Set<AddOption>): number | undefined {
  if (options.has(old === undefined ? "xx" : "nx")) return undefined;
  if (old === undefined) return given;
  const score = options.has("incr") ? old + given : given;
  if (Number.isNaN(score)) throw new RedisError("ERR resulting score is not a number (NaN)");
  return (options.has("gt") && score <= old) || (options.has("lt") && score >= old) ? undefined : score;
}

function zadd(keyspace: Keyspace, [key = "", ...args]: Argv): Reply {
  keyspace.charge(args.length * 2 * scoreCost);
  const { options, members } = parseAdd(args);
  const set = options.has("xx") ? sortedSets.find(keyspace, key) : sortedSets.findOrCreate(keyspace, key);
  let counted = 0;
  let score: number | undefined;
  for (const [member, given] of members) {
    const old = set?.scoreOf(member);
    score = nextScore(old, given, options);
    if (score === undefined || score === old) continue;
    set?.set(member, score, old);
    if (old === undefined || options.has("ch")) counted++;
  }
  set?.save();
  return options.has("incr") ? scoreReply(score) : counted;
}

function zrem(keyspace: Keyspace, [key = "", ...members]: Argv): Reply {
  const set = sortedSets.find(keyspace, key);
  if (!set) return 0;
  const removed = members.filter((member) => set.delete(member));
  saveOrDelete(keyspace, key, set);
  return removed.length;
}

function rankCommand(name: string, reverse: boolean): RedisCommand {
  return reading(name, 3, (keyspace, [key = "", member = ""]) => {
    const set = sortedSets.find(keyspace, key);
    const rank = set?.rankOf(member);
    if (!set || rank === undefined) return null;
    return reverse ? set.size - 1 - rank : rank;
  });
}

function zmscore(keyspace: Keyspace, [key = "", ...members]: Argv): Reply {
  const set = sortedSets.find(keyspace, key);
  return members.map((member) => scoreReply(set?.scoreOf(member)));
}

function zrandmember(keyspace: Keyspace, [key = "", ...options]: Argv): Reply {
  const picks = options.length === 0 ? undefined : parsePicks(options, "withscores");
  const set = sortedSets.find(keyspace, key);
  if (!picks) return set ? set.at(randomRank(keyspace, set.size))[0] : null;
  if (!set) return [];
  const members = randomRanks(keyspace, set.size, picks.count).map((rank) => set.at(rank));
  return membersReply(keyspace, members, picks.withData);
}

export const sortedSetCommands = [
  writing("zadd", -4, zadd),
  writing("zincrby", 4, (keyspace, args) => zadd(keyspace, args.toSpliced(1, 0, "incr"))),
  writing("zrem", -3, zrem),
  reading("zcard", 2, (keyspace, [key = ""]) => sortedSets.find(keyspace, key)?.size ?? 0),
  reading("zscore", 3, (keyspace, [key = "", member = ""]) =>
    scoreReply(sortedSets.find(keyspace, key)?.scoreOf(member)),
  ),
  reading("zmscore", -3, zmscore),
  rankCommand("zrank", false),
  rankCommand("zrevrank", true),
  reading("zrandmember", -2, zrandmember),
];
