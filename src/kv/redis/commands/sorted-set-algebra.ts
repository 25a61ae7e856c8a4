/** The intersection, union and difference of sorted sets. An input may be a plain set, whose scores are all 1. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Scored } from "../collections/sorted-set.js";
import { sets, sortedSets } from "../collections/stored.js";
import { noKeys, type Argv, type RedisCommand } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { countedKeys, parseLimit, parseWord } from "./arguments.js";
import { reading, writing } from "./rows.js";
import { membersReply, parseScore, scoreCost, storeMembers } from "./sorted-sets.js";

/** A member that is read shares its row with others, and is sorted later. It is charged as this many bytes besides. */
const memberCost = 128;

interface Input {
  readonly size: number;
  weight: number;
  members(): Iterable<Scored>;
  scoreOf(member: ByteString): number | undefined;
}

function open(keyspace: Keyspace, key: ByteString): Input {
  const plain = keyspace.find(key)?.type === "set" ? sets.find(keyspace, key) : undefined;
  const sorted = plain ? undefined : sortedSets.find(keyspace, key);
  const size = (plain ?? sorted)?.size ?? 0;
  return {
    size,
    weight: 1,
    *members() {
      for (const member of plain?.fields() ?? sorted?.range(0, size) ?? []) {
        keyspace.charge(memberCost);
        yield typeof member === "string" ? [member, 1] : member;
      }
    },
    scoreOf: (member) => (plain?.has(member) ? 1 : sorted?.scoreOf(member)),
  };
}

function zeroIfNaN(score: number): number {
  return Number.isNaN(score) ? 0 : score;
}

const aggregates = {
  sum: (total: number, score: number) => zeroIfNaN(total + score),
  min: (total: number, score: number) => (score < total ? score : total),
  max: (total: number, score: number) => (score > total ? score : total),
};

interface Request {
  inputs: Input[];
  aggregate: keyof typeof aggregates;
  withScores: boolean;
  limit: number;
}

type Option = "weights" | "aggregate" | "withscores" | "limit";

function parseRequest(name: string, keyspace: Keyspace, [countText, ...args]: Argv, allowed: Option[]): Request {
  const keyCount = parseInteger(countText);
  if (keyCount < 1) throw new RedisError(`ERR at least 1 input key is needed for '${name}' command`);
  if (keyCount > args.length) throw syntaxError();
  keyspace.charge(args.length * 4 * scoreCost);
  const inputs = args.slice(0, keyCount).map((key) => open(keyspace, key));
  const request: Request = { inputs, aggregate: "sum", withScores: false, limit: Infinity };
  for (let at = keyCount; at < args.length;) {
    const option = parseWord(args[at++], ...allowed);
    if (at + { weights: keyCount, aggregate: 1, withscores: 0, limit: 1 }[option] > args.length) throw syntaxError();
    if (option === "withscores") request.withScores = true;
    else if (option === "limit") request.limit = parseLimit(args[at++]);
    else if (option === "aggregate") request.aggregate = parseWord(args[at++], "sum", "min", "max");
    else for (const input of inputs) input.weight = parseScore(args[at++] ?? "", "ERR weight value is not a float");
  }
  return request;
}

/** Redis adds the scores in this order, and the rounding of a sum depends on it. */
function smallestFirst(inputs: Input[]): Input[] {
  return inputs.toSorted((left, right) => left.size - right.size);
}

function intersection({ inputs, aggregate, limit }: Request): Scored[] {
  const [first, ...others] = smallestFirst(inputs);
  const members: Scored[] = [];
  if (!first) return members;
  for (const [member, firstScore] of first.members()) {
    let total = zeroIfNaN(firstScore * first.weight);
    const isInAll = others.every((input) => {
      const score = input.scoreOf(member);
      if (score !== undefined) total = aggregates[aggregate](total, score * input.weight);
      return score !== undefined;
    });
    if (isInAll && members.push([member, total]) >= limit) break;
  }
  return members;
}

function union({ inputs, aggregate }: Request): Scored[] {
  const totals = new Map<ByteString, number>();
  for (const input of smallestFirst(inputs))
    for (const [member, score] of input.members()) {
      const [total, weighted] = [totals.get(member), zeroIfNaN(score * input.weight)];
      totals.set(member, total === undefined ? weighted : aggregates[aggregate](total, weighted));
    }
  return [...totals];
}

/** Each further input is either read or looked up in, whichever touches fewer elements. */
function difference({ inputs: [first, ...others] }: Request): Scored[] {
  const scores = new Map(first?.members());
  for (const input of others) {
    if (input.size < scores.size) for (const [member] of input.members()) scores.delete(member);
    else for (const member of scores.keys()) if (input.scoreOf(member) !== undefined) scores.delete(member);
  }
  return [...scores];
}

function inOrder(members: Scored[]): Scored[] {
  return members.sort((left, right) => ((left[1] === right[1] ? left[0] < right[0] : left[1] < right[1]) ? -1 : 1));
}

const countedInputs = { keys: noKeys, findKeys: (argv: Argv) => countedKeys(argv, 1) };

function withStoreForm(name: string, combine: (request: Request) => Scored[], options: Option[]): RedisCommand[] {
  const list: RedisCommand["run"] = (keyspace, args) => {
    const request = parseRequest(name, keyspace, args, [...options, "withscores"]);
    return membersReply(keyspace, inOrder(combine(request)), request.withScores);
  };
  const store: RedisCommand["run"] = (keyspace, [target = "", ...args]) =>
    storeMembers(keyspace, target, inOrder(combine(parseRequest(`${name}store`, keyspace, args, options))));
  return [
    reading(name, -3, list, countedInputs),
    writing(`${name}store`, -4, store, { findKeys: (argv) => [...argv.slice(1, 2), ...countedKeys(argv, 2)] }),
  ];
}

export const sortedSetAlgebraCommands = [
  ...withStoreForm("zinter", intersection, ["weights", "aggregate"]),
  ...withStoreForm("zunion", union, ["weights", "aggregate"]),
  ...withStoreForm("zdiff", difference, []),
  reading(
    "zintercard",
    -3,
    (keyspace, args) => intersection(parseRequest("zintercard", keyspace, args, ["limit"])).length,
    countedInputs,
  ),
];
