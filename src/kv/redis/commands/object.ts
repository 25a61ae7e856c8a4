/** `OBJECT`. Nothing here is stored in Redis's encodings, so it names the one that Redis would choose for the same content. */
import type { ByteString } from "../../../base/byte-string.js";
import { hashes, sets, sortedSets } from "../collections/stored.js";
import { noKeys, subcommandOf, type Argv, type RedisCommand } from "../command.js";
import { RedisError } from "../errors.js";
import type { Keyspace, KeyType } from "../keyspace.js";
import { parseInt64 } from "../numbers.js";
import type { Reply } from "../reply.js";
import { smallHash, smallSortedSet } from "./collection-scans.js";
import { reading } from "./rows.js";
import { integerMembersOf } from "./sets.js";

const embeddedBytesMax = 44;

const encodings: Record<KeyType, (keyspace: Keyspace, key: ByteString) => string> = {
  string(keyspace, key) {
    const text = keyspace.getString(key) ?? "";
    return text.length > embeddedBytesMax ? "raw" : parseInt64(text) === undefined ? "embstr" : "int";
  },
  list: () => "quicklist",
  hash(keyspace, key) {
    const hash = hashes.find(keyspace, key);
    return hash && smallHash(hash) ? "listpack" : "hashtable";
  },
  set(keyspace, key) {
    const set = sets.find(keyspace, key);
    return set && integerMembersOf(set.fields(), set.size) ? "intset" : "hashtable";
  },
  zset(keyspace, key) {
    const set = sortedSets.find(keyspace, key);
    return set && smallSortedSet(set) ? "listpack" : "skiplist";
  },
};

function onKey(word: string, describe: (keyspace: Keyspace, key: ByteString, type: KeyType) => Reply): RedisCommand {
  const run = (keyspace: Keyspace, [, key = ""]: Argv): Reply => {
    const type = keyspace.find(key)?.type;
    return type ? describe(keyspace, key, type) : null;
  };
  return reading(`object|${word}`, 3, run, { keys: [2, 2, 1] });
}

const help = ["OBJECT <subcommand> [<arg> ...]. Subcommands are:", "ENCODING", "FREQ", "IDLETIME", "REFCOUNT", "HELP"];

const subcommands = [
  onKey("encoding", (keyspace, key, type) => encodings[type](keyspace, key)),
  onKey("refcount", () => 1),
  onKey("freq", () => {
    throw new RedisError(
      "ERR An LFU maxmemory policy is not selected, access frequency not tracked. Please note that when switching " +
        "between policies at runtime LRU and LFU data will take some time to adjust.",
    );
  }),
  onKey("idletime", () => {
    throw new RedisError("ERR OBJECT IDLETIME is not supported: times of access are out of scope in dpaxos");
  }),
  reading("object|help", 2, () => help.map((text) => ({ type: "status", text })), { keys: noKeys }),
];

function object(keyspace: Keyspace, args: Argv): Reply {
  return subcommandOf(subcommands, "object", args[0])?.run(keyspace, args) ?? null;
}

export const objectCommand: RedisCommand = {
  name: "object",
  arity: -2,
  flags: [],
  keys: noKeys,
  findKeys: (argv) => argv.slice(2, 3),
  subcommands,
  run: object,
};
