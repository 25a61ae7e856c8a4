/** `COMMAND`, from which clients learn where each command's keys are. */
import type { ByteString } from "../../../base/byte-string.js";
import { fitsArity, keysOfCommand, noKeys, type Argv, type RedisCommand } from "../../../kv/redis/command.js";
import { RedisError, syntaxError } from "../../../kv/redis/errors.js";
import { matchesGlob } from "../../../kv/redis/glob.js";
import type { Reply } from "../../../kv/redis/reply.js";
import { executorCommands } from "../executor-commands.js";
import { mapOf, withSubcommands, type ServerCommand } from "./server-command.js";

export interface CatalogEntry extends Pick<
  RedisCommand,
  "name" | "arity" | "flags" | "keys" | "findKeys" | "usesOtherKeys"
> {
  group: string;
  subcommands: CatalogEntry[];
}

/** The first that fits a name is its group in Redis's reference. */
const dataGroups: [group: string, names: RegExp][] = [
  ["bitmap", /bit/],
  ["server", /^(dbsize|flush|swapdb|memory)/],
  ["string", /^(append|decr|incr|m?get|m?set|psetex|lcs|strlen|substr)/],
  ["generic", /^(scan|sort)/],
  ["hash", /^h/],
  ["list", /^b?(l|rp)/],
  ["set", /^s/],
  ["sorted-set", /^b?z/],
];

function entryOfServerCommand({ name, arity, group, keys = noKeys, subcommands = {} }: ServerCommand): CatalogEntry {
  const shared = { group, flags: [], keys };
  const parts = Object.entries(subcommands).map(([word, each]) => ({ name: `${name}|${word}`, arity: each.arity }));
  return { ...shared, name, arity, subcommands: parts.map((part) => ({ ...shared, ...part, subcommands: [] })) };
}

export function catalogOf(serverCommands: readonly ServerCommand[]): CatalogEntry[] {
  const onKeys = executorCommands.map((command) => {
    const group = dataGroups.find(([, names]) => names.test(command.name))?.[0] ?? "generic";
    const subcommands = (command.subcommands ?? []).map((each) => ({ ...each, group, subcommands: [] }));
    return { ...command, group, subcommands };
  });
  return [...onKeys, ...serverCommands.map(entryOfServerCommand)];
}

const statusSet = (texts: string[]): Reply => ({ type: "set", items: texts.map((text) => ({ type: "status", text })) });
const keyFlagsOf = ({ flags }: CatalogEntry): Reply =>
  statusSet(flags.includes("write") ? ["RW", "access", "update"] : ["RO", "access"]);

function categoriesOf({ group, flags }: CatalogEntry): string[] {
  const renamed: Record<string, string> = {
    generic: "keyspace",
    transactions: "transaction",
    "sorted-set": "sortedset",
  };
  const own = group === "server" || group === "cluster" ? [] : [renamed[group] ?? group];
  return [...flags.map((flag) => (flag === "readonly" ? "read" : flag)), ...own];
}

/** An `unknown` specification has a client ask with `COMMAND GETKEYS`. */
function keySpecsOf(entry: CatalogEntry): Reply[] {
  const [first, last, step] = entry.keys;
  const part = (type: string, spec: Record<string, Reply>): Reply =>
    entry.findKeys ? mapOf({ type: "unknown", spec: mapOf({}) }) : mapOf({ type, spec: mapOf(spec) });
  const range = { lastkey: last < 0 ? last : last - first, keystep: step, limit: 0 };
  const spec = {
    flags: keyFlagsOf(entry),
    begin_search: part("index", { index: first }),
    find_keys: part("range", range),
  };
  return first === 0 && !entry.findKeys ? [] : [mapOf(spec)];
}

function infoOf(entry: CatalogEntry): Reply {
  const { name, arity, flags, keys, findKeys, usesOtherKeys, group, subcommands } = entry;
  return [
    name,
    arity,
    statusSet([
      ...flags,
      ...(group === "pubsub" ? [group] : []),
      ...((findKeys ?? usesOtherKeys) && subcommands.length === 0 ? ["movablekeys"] : []),
    ]),
    ...keys,
    statusSet(categoriesOf(entry).map((category) => `@${category}`)),
    statusSet([]),
    { type: "set", items: keySpecsOf(entry) },
    { type: "set", items: subcommands.map(infoOf) },
  ];
}

function docsOf(entries: CatalogEntry[]): Reply {
  const describe = ({ name, group, subcommands }: CatalogEntry): Reply => {
    const summary = `See ${name.replace("|", " ").toUpperCase()} in the reference of Redis 7.0`;
    return mapOf({
      summary,
      since: "7.0.0",
      group,
      ...(subcommands.length > 0 && { subcommands: docsOf(subcommands) }),
    });
  };
  return { type: "map", items: entries.flatMap((entry) => [entry.name, describe(entry)]) };
}

/** `others` are the rest of the commands that the port answers itself. */
export function createCommandCommand(others: readonly ServerCommand[]): ServerCommand {
  const named = (name: ByteString): CatalogEntry | undefined => byName.get(name.toLowerCase());
  const keysIn = (argv: Argv): [CatalogEntry, ByteString[]] => {
    const entry = named(argv[0] ?? "");
    if (!entry) throw new RedisError("ERR Invalid command specified");
    if (entry.keys[0] === 0 && !entry.findKeys) throw new RedisError("ERR The command has no key arguments");
    if (!fitsArity(entry, argv)) throw new RedisError("ERR Invalid number of arguments specified for command");
    const keys = keysOfCommand(entry, argv);
    if (keys.length === 0) throw new RedisError("ERR Invalid arguments specified for command");
    return [entry, keys];
  };
  const list = (args: Argv): Reply => {
    const [word, kind, value = ""] = args.map((arg) => arg.slice(0, 256).toLowerCase());
    const filters: Record<string, (entry: CatalogEntry) => boolean> = {
      module: () => false,
      aclcat: (entry) => categoriesOf(entry).includes(value),
      pattern: ({ name }) => matchesGlob(value, name),
    };
    const filter = word === "filterby" && args.length === 3 && Object.entries(filters).find(([name]) => name === kind);
    if (args.length > 0 && !filter) throw syntaxError();
    return [...byName.values()].filter((entry) => !filter || filter[1](entry)).map(({ name }) => name);
  };
  const chosen = (names: Argv): (CatalogEntry | undefined)[] => {
    if (names.length > 2 * byName.size) throw new RedisError("ERR there are not so many commands; name fewer");
    return names.length > 0 ? names.map(named) : entries;
  };
  const withFlags = ([entry, keys]: [CatalogEntry, ByteString[]]): Reply => keys.map((key) => [key, keyFlagsOf(entry)]);
  const command: ServerCommand = {
    ...withSubcommands("command", "server", {
      count: { arity: 2, run: () => entries.length },
      info: { arity: -2, run: (_client, names) => chosen(names).map((entry) => (entry ? infoOf(entry) : null)) },
      docs: { arity: -2, run: (_client, names) => docsOf(chosen(names).flatMap((entry) => entry ?? [])) },
      list: { arity: -2, run: (_client, args) => list(args) },
      getkeys: { arity: -4, run: (_client, argv) => keysIn(argv)[1] },
      getkeysandflags: { arity: -4, run: (_client, argv) => withFlags(keysIn(argv)) },
    }),
    arity: -1,
    run: () => entries.map(infoOf),
  };
  const entries = catalogOf([...others, command]);
  const byName = new Map(entries.flatMap((entry) => [entry, ...entry.subcommands]).map((entry) => [entry.name, entry]));
  return command;
}
