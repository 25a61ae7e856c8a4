/** `SORT` and `SORT_RO`. */
import type { ByteString } from "../../../base/byte-string.js";
import { hashes, lists, sets, sortedSets } from "../collections/stored.js";
import type { Argv } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { isInfinity, isZero } from "../float-text.js";
import { parseInteger } from "../integers.js";
import { redisLimits, type Keyspace } from "../keyspace.js";
import { parseLooseDouble } from "../numbers.js";
import type { Reply } from "../reply.js";
import { reading, writing } from "./rows.js";
import { inListingOrder } from "./sets.js";

/** An element is charged as this many bytes for being sorted or listed. */
const sortCost = 256;
const smallestNormalDouble = 2 ** -1022;

interface Options {
  descending: boolean;
  alpha: boolean;
  /** False after a `BY` pattern that has no star. */
  sorts: boolean;
  offset: number;
  /** Negative for no limit. */
  count: number;
  by?: ByteString;
  gets: ByteString[];
  store?: ByteString;
}

const valueCounts = new Map(Object.entries({ asc: 0, desc: 0, alpha: 0, limit: 2, by: 1, get: 1, store: 1 }));

/** Each option in lower case, with its values. One that is unknown or lacks a value has no name. */
function* optionsIn(args: Argv): Generator<[name: string | undefined, ...values: ByteString[]]> {
  for (let at = 0; at < args.length; at++) {
    const name = args[at]?.toLowerCase() ?? "";
    const count = valueCounts.get(name);
    if (count === undefined || at + count >= args.length) yield [undefined];
    else yield [name, ...args.slice(at + 1, (at += count) + 1)];
  }
}

function parseOptions(args: Argv, mayStore: boolean): Options {
  const options: Options = { descending: false, alpha: false, sorts: true, offset: 0, count: -1, gets: [] };
  for (const [name, value = "", second] of optionsIn(args)) {
    if (name === "asc" || name === "desc") options.descending = name === "desc";
    else if (name === "alpha") options.alpha = true;
    else if (name === "limit") [options.offset, options.count] = [parseInteger(value), parseInteger(second)];
    else if (name === "by") [options.by, options.sorts] = [value, options.sorts && value.includes("*")];
    else if (name === "get") options.gets.push(value);
    else if (name === "store" && mayStore) options.store = value;
    else throw syntaxError();
  }
  return options;
}

/** Puts the element in place of the pattern's first star, and reads that string, or after `->` that field of a hash. */
function lookUp(keyspace: Keyspace, pattern: ByteString, element: ByteString): ByteString | undefined {
  keyspace.charge(sortCost + pattern.length + element.length);
  if (pattern === "#") return element;
  const star = pattern.indexOf("*");
  if (star < 0) return undefined;
  const arrow = pattern.indexOf("->", star);
  const field = arrow < 0 ? "" : pattern.slice(arrow + 2);
  const key = pattern.slice(0, star) + element + pattern.slice(star + 1, field === "" ? undefined : arrow);
  if (key.length > redisLimits.keyBytes || keyspace.find(key)?.type !== (field === "" ? "string" : "hash"))
    return undefined;
  return field === "" ? keyspace.getString(key) : hashes.find(keyspace, key)?.get(field);
}

/** Unlike the bound of a range, a weight must not be too large or too small for a double. */
function parseWeight(text: ByteString): number {
  const weight = parseLooseDouble(text) ?? NaN;
  const isNormal = Number.isFinite(weight) && Math.abs(weight) >= smallestNormalDouble;
  const number = text.split("\0", 1).join().trimStart();
  if (isNormal || (!Number.isNaN(weight) && (number === "" || isZero(number) || isInfinity(number)))) return weight;
  throw new RedisError("ERR One or more scores can't be converted into double");
}

function compare<Value extends number | ByteString>(left: Value, right: Value): number {
  return left < right ? -1 : left > right ? 1 : 0;
}

/** Equal numbers are ordered by their elements. Equal texts keep their order, and a missing one comes first. */
function sorted(keyspace: Keyspace, elements: ByteString[], { by, alpha, descending }: Options): ByteString[] {
  const weighted = elements.map((element) => {
    const weight = by === undefined ? element : lookUp(keyspace, by, element);
    if (alpha) return { element, number: weight === undefined ? 0 : 1, text: weight ?? "" };
    return { element, number: parseWeight(weight ?? "0"), text: element };
  });
  const sign = descending ? -1 : 1;
  weighted.sort((left, right) => sign * (compare(left.number, right.number) || compare(left.text, right.text)));
  return weighted.map(({ element }) => element);
}

interface Source {
  size: number;
  isOrdered: boolean;
  range(start: number, end: number): ByteString[];
}

function open(keyspace: Keyspace, key: ByteString): Source | undefined {
  const type = keyspace.find(key)?.type;
  const set = type === "set" ? sets.find(keyspace, key) : undefined;
  if (set) return { size: set.size, isOrdered: false, range: () => inListingOrder([...set.fields()]) };
  const scored = type === "zset" ? sortedSets.find(keyspace, key) : undefined;
  if (scored) {
    const range = (start: number, end: number): ByteString[] => Array.from(scored.range(start, end), ([text]) => text);
    return { size: scored.size, isOrdered: true, range };
  }
  const list = lists.find(keyspace, key);
  return list && { size: list.size, isOrdered: true, range: (start, end) => list.range(start, end) };
}

function select(keyspace: Keyspace, source: Source, options: Options): ByteString[] {
  const { size } = source;
  const start = Math.min(size, Math.max(0, options.offset));
  const end = options.count < 0 ? size : Math.min(size, start + options.count);
  if (!options.sorts && source.isOrdered) {
    keyspace.charge((end - start) * sortCost);
    return options.descending ? source.range(size - end, size - start).reverse() : source.range(start, end);
  }
  keyspace.charge(size * sortCost);
  const elements = source.range(0, size);
  if (options.sorts) return sorted(keyspace, elements, options).slice(start, end);
  if (options.store === undefined) return elements.slice(start, end);
  // A set has no order of its own, so Redis sorts it as text before it stores it.
  return sorted(keyspace, elements, { ...options, by: undefined, alpha: true }).slice(start, end);
}

function sort(keyspace: Keyspace, [key = "", ...args]: Argv, mayStore: boolean): Reply {
  const options = parseOptions(args, mayStore);
  const source = open(keyspace, key);
  const elements = source ? select(keyspace, source, options) : [];
  const { gets, store } = options;
  const values =
    gets.length === 0
      ? elements
      : elements.flatMap((element) => gets.map((pattern) => lookUp(keyspace, pattern, element) ?? null));
  if (store === undefined) return values;
  const stored = values.map((value) => value ?? "");
  return lists.replace(keyspace, store, stored.length, (list) => list.insert(0, stored));
}

function usesOtherKeys(argv: Argv): boolean {
  return [...optionsIn(argv.slice(2))].some(
    ([name, value]) => (name === "by" || name === "get") && value?.includes("*"),
  );
}

function findKeys(argv: Argv): ByteString[] {
  const [, ...target] = [...optionsIn(argv.slice(2))].findLast(([name]) => name === "store") ?? [];
  return [...argv.slice(1, 2), ...target];
}

export const sortCommands = [
  writing("sort", -2, (keyspace, args) => sort(keyspace, args, true), { findKeys, usesOtherKeys }),
  reading("sort_ro", -2, (keyspace, args) => sort(keyspace, args, false), { usesOtherKeys }),
];
