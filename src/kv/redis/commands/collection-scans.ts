/** `HSCAN`, `SSCAN` and `ZSCAN`. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Page } from "../collections/members.js";
import type { OrderedMap } from "../collections/ordered-map.js";
import type { SortedSet } from "../collections/sorted-set.js";
import { hashes, sets, sortedSets } from "../collections/stored.js";
import type { Argv, RedisCommand } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import { globStepCost, matchesGlob } from "../glob.js";
import { parseInteger } from "../integers.js";
import type { Keyspace } from "../keyspace.js";
import { formatDouble } from "../numbers.js";
import type { Reply } from "../reply.js";
import { parseWord } from "./arguments.js";
import { reading } from "./rows.js";
import { integerMembersOf } from "./sets.js";

/** `COUNT` is a hint, and a larger one is lowered to this. */
const countMax = 5000;
/** Redis returns a collection in one page if it is this small, and applications have come to rely on that. */
const small = { hashFields: 512, sortedSetMembers: 128, elementBytes: 64 };

type Entry = [member: ByteString, ...data: ByteString[]];

interface Source {
  /** Every entry, if the collection is small. */
  whole(): Entry[] | undefined;
  page(cursor: number, count: number): { cursor: number; entries: Entry[] };
}

/** Redis reads a cursor as an unsigned number of 64 bits. Ours are below 2^32. */
function parseCursor(text: ByteString): number {
  const [match, sign, digits = "0"] = /^(?:([+-]?)0*(\d{1,20}))?(?:\0|$)/.exec(text) ?? [];
  if (match === undefined || BigInt(digits) >= 2n ** 64n) throw new RedisError("ERR invalid cursor");
  return Number(BigInt.asUintN(32, sign === "-" ? -BigInt(digits) : BigInt(digits)));
}

function parseOptions(options: Argv): { pattern: ByteString; count: number } {
  let [pattern, count] = ["*", 10];
  for (let at = 0; at < options.length; at += 2) {
    const value = options[at + 1];
    if (value === undefined) throw syntaxError();
    if (parseWord(options[at], "match", "count") === "match") pattern = value;
    else count = parseInteger(value);
    if (count < 1) throw syntaxError();
  }
  return { pattern, count: Math.min(count, countMax) };
}

function scanCommand(name: string, open: (keyspace: Keyspace, key: ByteString) => Source | undefined): RedisCommand {
  return reading(name, -3, (keyspace, [key = "", cursorText = "", ...options]): Reply => {
    const start = parseCursor(cursorText);
    const source = open(keyspace, key);
    if (!source) return ["0", []];
    const { pattern, count } = parseOptions(options);
    const whole = source.whole();
    const { cursor, entries } = whole ? { cursor: 0, entries: whole } : source.page(start, count);
    const matching = entries.filter(([member]) =>
      matchesGlob(pattern, member, (steps) => keyspace.charge(steps * globStepCost)),
    );
    return [String(cursor), matching.flat()];
  });
}

/** It stops reading at the first long element. */
function ifAllShort<Data>(entries: Iterable<[ByteString, Data]>): Page<Data>["entries"] | undefined {
  const short: Page<Data>["entries"] = [];
  for (const entry of entries) {
    if (entry.some((part) => typeof part === "string" && part.length > small.elementBytes)) return undefined;
    short.push(entry);
  }
  return short;
}

/** Every entry, if Redis would keep the hash in its compact encoding. */
export function smallHash(hash: OrderedMap): Page<ByteString>["entries"] | undefined {
  return hash.size <= small.hashFields ? ifAllShort(hash.entries()) : undefined;
}

export function smallSortedSet(set: SortedSet): Page<number>["entries"] | undefined {
  return set.size <= small.sortedSetMembers ? ifAllShort(set.range(0, set.size)) : undefined;
}

function withPrintedScore([member, score]: [ByteString, number]): Entry {
  return [member, formatDouble(score)];
}

export const collectionScanCommands = [
  scanCommand("hscan", (keyspace, key) => {
    const hash = hashes.find(keyspace, key);
    if (!hash) return undefined;
    return {
      whole: () => smallHash(hash),
      page: (cursor, count) => hash.page(cursor, count),
    };
  }),
  scanCommand("sscan", (keyspace, key) => {
    const set = sets.find(keyspace, key);
    if (!set) return undefined;
    return {
      whole: () => integerMembersOf(set.fields(), set.size)?.map((member) => [member]),
      page(start, count) {
        const { cursor, entries } = set.page(start, count);
        return { cursor, entries: entries.map(([member]) => [member]) };
      },
    };
  }),
  scanCommand("zscan", (keyspace, key) => {
    const set = sortedSets.find(keyspace, key);
    if (!set) return undefined;
    return {
      whole: () => smallSortedSet(set)?.map(withPrintedScore),
      page(start, count) {
        const { cursor, entries } = set.page(start, count);
        return { cursor, entries: entries.map(withPrintedScore) };
      },
    };
  }),
];
