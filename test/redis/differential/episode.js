/**
 * An episode is a sequence of steps that one seed decides, and that starts with no keys. A step is one command, or a
 * `MULTI` block. A block may follow a `WATCH` and some other commands.
 */
import { commandNamed } from "#dist/kv/redis/command-table.js";
import { hashCommands, listCommands, setCommands } from "./collection-commands.js";
import { Draws } from "./draws.js";
import { sortedSetCommands } from "./sorted-set-commands.js";
import { keyCommands, keyspaceCommands, stringCommands } from "./string-commands.js";

const families = [stringCommands, hashCommands, listCommands, setCommands, sortedSetCommands];
export const generators = Object.assign({}, ...families, keyCommands, keyspaceCommands);

/** These are drawn more often, so that there is something to read and to remove. */
const fillers = new Set(["set", "hset", "rpush", "sadd", "zadd"]);
/** None is a number, which could become a lifetime that ends during the run. */
const strayWords = ["", "bogus", "nx", "count", "limit", "withscores", "left", "rev", "match", "get"];
const oneTag = [["{a}"], [""], ["{user:42}"]];
const severalTags = [
  ["{a}", "{b}"],
  ["", "{a}", "x{c}"],
];

/** Drops arguments, adds one, or replaces one that is no key. */
function spoiled(draw, argv) {
  const at = draw.between(1, argv.length);
  if (draw.oneIn(3)) return argv.slice(0, at);
  return argv[at]?.includes(":") ? argv : argv.toSpliced(at, 1, draw.pick(strayWords));
}

function drawCommand(draw, name, mayWait) {
  const argv = [name, generators[name](draw, mayWait)].flat(Infinity).map(String);
  // Names, options and plain values may be in upper case. Keys have other characters, and stay as they are.
  if (draw.oneIn(10)) return argv.map((arg) => (/^[a-z_]+$/.test(arg) ? arg.toUpperCase() : arg));
  return !mayWait && draw.oneIn(15) ? spoiled(draw, argv) : argv;
}

/** Reads all that the keys hold, to find a wrong write that no later command has happened to read. */
function readsOfAll(keys) {
  const reads = [["get"], ["hgetall"], ["lrange", "0", "-1"], ["smembers"], ["zrange", "0", "-1", "withscores"]];
  return keys.flatMap((key) => [...reads, ["pexpiretime"]].map(([name, ...args]) => ({ argv: [name, key, ...args] })));
}

/** `isServer` adds what a lone state machine lacks: several tags, waiting, `WATCH`, and commands on all keys. */
export function drawEpisode(seed, length, isServer) {
  const tags = isServer && seed % 4 >= 2 ? severalTags[(seed >> 2) % 2] : oneTag[(seed >> 2) % 3];
  const draw = new Draws(seed, tags);
  const chosen = draw.oneIn(3) ? families : draw.some(2, () => draw.pick(families));
  const names = chosen.flatMap(Object.keys).flatMap((name) => Array(fillers.has(name) ? 5 : 1).fill(name));
  const drawName = () => {
    if (draw.oneIn(8)) return draw.pick(Object.keys(keyCommands));
    return draw.pick(draw.oneIn(20) ? [...fillers] : names);
  };
  const drawBlock = (first) =>
    [first, ...draw.some(5, drawName).slice(1)].map((name) => drawCommand(draw, name, false));

  const steps = [];
  for (let count = 0; count < length; count += steps.at(-1).block?.length ?? 1) {
    const name = isServer && draw.oneIn(60) ? draw.pick(Object.keys(keyspaceCommands)) : drawName();
    const isBlocking = commandNamed(name)?.flags.includes("blocking") ?? false;
    if (name in keyspaceCommands) steps.push({ argv: drawCommand(draw, name, false) });
    else if (isBlocking ? !isServer || !draw.oneIn(4) : draw.oneIn(20)) steps.push({ block: drawBlock(name) });
    else steps.push({ argv: drawCommand(draw, name, isBlocking) });
    if (!isServer || !draw.oneIn(80)) continue;
    // Redis counts some commands that change nothing as changes. These always change their key, or never do.
    const key = draw.key();
    const between = draw.pick([
      ["type", key],
      ["del", key],
      ["set", draw.key(), "1"],
      ["rpush", key, "1"],
      ["unwatch"],
    ]);
    steps.push({ argv: ["watch", key, draw.key()] }, { argv: between }, { block: drawBlock(drawName()) });
  }
  return { steps: [...steps, ...readsOfAll(draw.allKeys)], protocol: 2 + (seed % 2) };
}
