/** The commands on single sets, and `SMOVE`. */
import type { ByteString } from "../../../base/byte-string.js";
import { allFields, saveOrDelete, sets } from "../collections/stored.js";
import { twoKeys, type Argv } from "../command.js";
import { syntaxError } from "../errors.js";
import type { Keyspace } from "../keyspace.js";
import { parseInt64 } from "../numbers.js";
import type { Reply } from "../reply.js";
import { parseCount, parseSignedCount } from "./arguments.js";
import { randomRank, randomRanks } from "./random-picks.js";
import { reading, writing } from "./rows.js";

const sortedIntegersMax = 512;

/** The members in numeric order if they are a few integers, which is how Redis lists such a set. */
export function integerMembersOf(members: Iterable<ByteString>, size: number): ByteString[] | undefined {
  if (size > sortedIntegersMax) return undefined;
  const integers: bigint[] = [];
  for (const member of members) {
    const integer = parseInt64(member);
    if (integer === undefined) return undefined;
    integers.push(integer);
  }
  return integers.sort((left, right) => (left < right ? -1 : 1)).map(String);
}

export function inListingOrder(members: ByteString[]): ByteString[] {
  return integerMembersOf(members, members.length) ?? members;
}

export function setReply(members: ByteString[]): Reply {
  return { type: "set", items: inListingOrder(members) };
}

function sadd(keyspace: Keyspace, [key = "", ...members]: Argv): Reply {
  const set = sets.findOrCreate(keyspace, key);
  const added = members.filter((member) => set.add(member));
  set.save();
  return added.length;
}

function srem(keyspace: Keyspace, [key = "", ...members]: Argv): Reply {
  const set = sets.find(keyspace, key);
  if (!set) return 0;
  const removed = members.filter((member) => set.delete(member));
  saveOrDelete(keyspace, key, set);
  return removed.length;
}

function smove(keyspace: Keyspace, [sourceKey = "", targetKey = "", member = ""]: Argv): Reply {
  const source = sets.find(keyspace, sourceKey);
  if (!source) return 0;
  const existing = sets.find(keyspace, targetKey);
  if (sourceKey === targetKey) return Number(source.has(member));
  if (!source.delete(member)) return 0;
  saveOrDelete(keyspace, sourceKey, source);
  const target = existing ?? sets.create(keyspace, targetKey);
  target.add(member);
  target.save();
  return 1;
}

function smismember(keyspace: Keyspace, [key = "", ...members]: Argv): Reply {
  const set = sets.find(keyspace, key);
  return members.map((member) => (set?.has(member) ? 1 : 0));
}

function popMembers(keyspace: Keyspace, key: ByteString, count: number): ByteString[] {
  const set = sets.find(keyspace, key);
  if (!set) return [];
  const members = randomRanks(keyspace, set.size, count).map((rank) => set.fieldAt(rank));
  if (count >= set.size) keyspace.delete(key);
  else {
    for (const member of members) set.delete(member);
    set.save();
  }
  return members;
}

function spop(keyspace: Keyspace, [key = "", countText, extra]: Argv): Reply {
  if (extra !== undefined) throw syntaxError();
  const members = popMembers(keyspace, key, parseCount(countText ?? "1"));
  return countText === undefined ? (members[0] ?? null) : setReply(members);
}

function srandmember(keyspace: Keyspace, [key = "", countText, extra]: Argv): Reply {
  if (extra !== undefined) throw syntaxError();
  const count = countText === undefined ? undefined : Number(parseSignedCount(countText));
  const set = sets.find(keyspace, key);
  if (count === undefined) return set ? set.fieldAt(randomRank(keyspace, set.size)) : null;
  if (!set) return [];
  const members = randomRanks(keyspace, set.size, count).map((rank) => set.fieldAt(rank));
  return count >= set.size ? inListingOrder(members) : members;
}

export const setCommands = [
  writing("sadd", -3, sadd),
  writing("srem", -3, srem),
  writing("smove", 4, smove, { keys: twoKeys }),
  writing("spop", -2, spop),
  reading("scard", 2, (keyspace, [key = ""]) => sets.find(keyspace, key)?.size ?? 0),
  reading("sismember", 3, (keyspace, [key = "", member = ""]) => (sets.find(keyspace, key)?.has(member) ? 1 : 0)),
  reading("smismember", -3, smismember),
  reading("smembers", 2, (keyspace, [key = ""]) => setReply(allFields(keyspace, sets.find(keyspace, key)))),
  reading("srandmember", -2, srandmember),
];
