/** The commands that read, count or remove a range of a sorted set: by rank, by score, or by the members' text. */
import type { ByteString } from "../../../base/byte-string.js";
import { elementCost } from "../collections/layout.js";
import type { Scored, SortedSet } from "../collections/sorted-set.js";
import { keepsFew, sortedSets } from "../collections/stored.js";
import { twoKeys, type Argv, type RedisCommand } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { parseLooseDouble } from "../numbers.js";
import { rankRange } from "./arguments.js";
import { reading, writing } from "./rows.js";
import { membersReply, storeMembers } from "./sorted-sets.js";

type By = "rank" | "score" | "lex";
/** Finds the rank at which one end of a range lies. */
type Bound = (set: SortedSet) => number;
/** Finds the first rank of a range, and the one after its last. */
type Range = (set: SortedSet) => [start: number, end: number];

function parseScoreBound(text: ByteString, isMax: boolean): Bound {
  const isOpen = text.startsWith("(");
  const score = parseLooseDouble(isOpen ? text.slice(1) : text);
  if (score === undefined) throw new RedisError("ERR min or max is not a float");
  return (set) => set.countBelowScore(score, isOpen !== isMax);
}

function parseLexBound(text: ByteString, isMax: boolean): Bound {
  if (text === "-") return () => 0;
  if (text === "+") return (set) => set.size;
  const isOpen = text.startsWith("(");
  if (!isOpen && !text.startsWith("[")) throw new RedisError("ERR min or max not valid string range item");
  return (set) => set.countBelowMember(text.slice(1), isOpen !== isMax);
}

/** In reverse, ranks count from the highest score, and the higher of two other bounds comes first. */
function parseRange(by: By, from: ByteString, to: ByteString, reverse = false): Range {
  if (by === "rank") {
    const [first, last] = [parseInteger(from), parseInteger(to)];
    return ({ size }) => {
      const [start, end] = rankRange(first, last, size);
      return reverse ? [size - end, size - start] : [start, end];
    };
  }
  const parseBound = by === "score" ? parseScoreBound : parseLexBound;
  const [min, max] = [parseBound(reverse ? to : from, false), parseBound(reverse ? from : to, true)];
  return (set) => {
    const start = min(set);
    return [start, Math.max(start, max(set))];
  };
}

/** What a command's name settles. The rest may be given as options. */
interface Form {
  by?: By;
  reverse?: boolean;
  withScores?: false;
}

interface Query {
  by: By;
  reverse: boolean;
  withScores: boolean;
  offset: number;
  /** Negative for no limit. */
  count: number;
}

function parseQuery(options: Argv, form: Form): Query {
  let { by, reverse } = form;
  let [withScores, offset, count] = [false, 0, -1];
  for (let at = 0; at < options.length; at++) {
    const option = options[at]?.toLowerCase();
    if (option === "withscores" && form.withScores !== false) withScores = true;
    else if (option === "limit" && at + 2 < options.length)
      [offset, count] = [parseInteger(options[++at]), parseInteger(options[++at])];
    else if (option === "rev" && reverse === undefined) reverse = true;
    else if (option === "byscore" && by === undefined) by = "score";
    else if (option === "bylex" && by === undefined) by = "lex";
    else throw syntaxError();
  }
  by ??= "rank";
  if (by === "rank" && count !== -1)
    throw new RedisError("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX");
  if (by === "lex" && withScores)
    throw new RedisError("ERR syntax error, WITHSCORES not supported in combination with BYLEX");
  return { by, reverse: reverse ?? false, withScores, offset: by === "rank" ? 0 : offset, count };
}

function select(keyspace: Keyspace, [key = "", from = "", to = "", ...options]: Argv, form: Form): [Scored[], boolean] {
  const { by, reverse, withScores, offset, count } = parseQuery(options, form);
  const range = parseRange(by, from, to, reverse);
  const set = sortedSets.find(keyspace, key);
  if (!set || offset < 0) return [[], withScores];
  const [start, end] = range(set);
  const length = Math.max(0, Math.min(end - start - offset, count < 0 ? Infinity : count));
  const first = reverse ? end - offset - length : start + offset;
  keyspace.charge(length * elementCost);
  return [length === 0 ? [] : [...set.range(first, first + length, reverse)], withScores];
}

function rangeCommand(name: string, form: Form): RedisCommand {
  return reading(name, -4, (keyspace, args) => membersReply(keyspace, ...select(keyspace, args, form)));
}

function zrangestore(keyspace: Keyspace, [target = "", ...args]: Argv): number {
  const [members] = select(keyspace, args, { withScores: false });
  return storeMembers(keyspace, target, members);
}

function countCommand(name: string, by: By): RedisCommand {
  return reading(name, 4, (keyspace, [key = "", min = "", max = ""]) => {
    const range = parseRange(by, min, max);
    const set = sortedSets.find(keyspace, key);
    const [start, end] = set ? range(set) : [0, 0];
    return end - start;
  });
}

function removeCommand(name: string, by: By): RedisCommand {
  return writing(name, 4, (keyspace, [key = "", min = "", max = ""]) => {
    const range = parseRange(by, min, max);
    const set = sortedSets.find(keyspace, key);
    if (!set) return 0;
    const [start, end] = range(set);
    const keptCount = set.size - (end - start);
    if (keepsFew(keptCount, set.size))
      sortedSets.keepOnly(keyspace, key, keptCount, (kept) => {
        for (const part of [set.range(0, start), set.range(end, set.size)])
          for (const [member, score] of part) kept.set(member, score, undefined);
      });
    else {
      set.remove(start, end);
      set.save();
    }
    return end - start;
  });
}

export const sortedSetRangeCommands = [
  rangeCommand("zrange", {}),
  rangeCommand("zrevrange", { by: "rank", reverse: true }),
  rangeCommand("zrangebyscore", { by: "score", reverse: false }),
  rangeCommand("zrevrangebyscore", { by: "score", reverse: true }),
  rangeCommand("zrangebylex", { by: "lex", reverse: false }),
  rangeCommand("zrevrangebylex", { by: "lex", reverse: true }),
  writing("zrangestore", -5, zrangestore, { keys: twoKeys }),
  countCommand("zcount", "score"),
  countCommand("zlexcount", "lex"),
  removeCommand("zremrangebyrank", "rank"),
  removeCommand("zremrangebyscore", "score"),
  removeCommand("zremrangebylex", "lex"),
];
