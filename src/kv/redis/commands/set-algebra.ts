/** The intersection, union and difference of sets. */
import type { ByteString } from "../../../base/byte-string.js";
import type { OrderedMap } from "../collections/ordered-map.js";
import { allFields, sets } from "../collections/stored.js";
import { allKeys, noKeys, type Argv, type RedisCommand } from "../command.js";
import { RedisError, syntaxError } from "../errors.js";
import type { Keyspace } from "../keyspace.js";
import type { Reply } from "../reply.js";
import { countedKeys, parseKeyCount, parseLimit, parseWord } from "./arguments.js";
import { reading, writing } from "./rows.js";
import { setReply } from "./sets.js";

/** A key that does not exist is undefined. */
type Inputs = (OrderedMap | undefined)[];

/** It reads the smallest set, and only looks its members up in the others. */
function intersection(inputs: Inputs, limit = Infinity): ByteString[] {
  const existing = inputs.filter((set) => set !== undefined);
  if (existing.length < inputs.length) return [];
  const [smallest, ...others] = existing.sort((left, right) => left.size - right.size);
  const members: ByteString[] = [];
  for (const member of smallest?.fields() ?? [])
    if (others.every((set) => set.has(member)) && members.push(member) >= limit) break;
  return members;
}

function union(inputs: Inputs, keyspace: Keyspace): ByteString[] {
  const members = new Set<ByteString>();
  for (const set of inputs) for (const member of allFields(keyspace, set)) members.add(member);
  return [...members];
}

/** Each further set is either read or looked up in, whichever touches fewer elements. */
function difference([first, ...others]: Inputs, keyspace: Keyspace): ByteString[] {
  const members = new Set(allFields(keyspace, first));
  for (const set of others) {
    if (!set) continue;
    if (set.size < members.size) for (const member of allFields(keyspace, set)) members.delete(member);
    else for (const member of members) if (set.has(member)) members.delete(member);
  }
  return [...members];
}

function open(keyspace: Keyspace, keys: Argv): Inputs {
  return keys.map((key) => sets.find(keyspace, key));
}

function withStoreForm(name: string, combine: (inputs: Inputs, keyspace: Keyspace) => ByteString[]): RedisCommand[] {
  const store = (keyspace: Keyspace, [target = "", ...keys]: Argv): Reply => {
    const members = combine(open(keyspace, keys), keyspace);
    return sets.replace(keyspace, target, members.length, (set) => {
      for (const member of members) set.add(member);
    });
  };
  return [
    reading(name, -2, (keyspace, keys) => setReply(combine(open(keyspace, keys), keyspace)), { keys: allKeys }),
    writing(`${name}store`, -3, store, { keys: allKeys }),
  ];
}

function sintercard(keyspace: Keyspace, [countText, ...args]: Argv): Reply {
  const keyCount = parseKeyCount(countText);
  if (keyCount > args.length) throw new RedisError("ERR Number of keys can't be greater than number of args");
  let limit = Infinity;
  for (let at = keyCount; at < args.length; at += 2) {
    parseWord(args[at], "limit");
    if (at + 1 === args.length) throw syntaxError();
    limit = parseLimit(args[at + 1]);
  }
  return intersection(open(keyspace, args.slice(0, keyCount)), limit).length;
}

export const setAlgebraCommands = [
  ...withStoreForm("sinter", (inputs) => intersection(inputs)),
  ...withStoreForm("sunion", union),
  ...withStoreForm("sdiff", difference),
  reading("sintercard", -3, sintercard, { keys: noKeys, findKeys: (argv) => countedKeys(argv, 1) }),
];
