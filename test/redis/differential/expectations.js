/**
 * What Redis is asked for each of our commands, and how the replies must agree. Most must be the same, byte for byte. The
 * exceptions are where Redis leaves the reply open: an order, a random pick, a page of a scan, or the clock.
 */
import { isDeepStrictEqual as isSame } from "node:util";

const isAggregate = Array.isArray;
const itemsOf = (reply) => reply.slice(1);
const scalarsOf = (reply) => (isAggregate(reply) ? itemsOf(reply).flatMap(scalarsOf) : [reply]);
const isNull = (reply) => !isAggregate(reply) && reply.startsWith("_");
export const isError = (reply) => !isAggregate(reply) && reply.startsWith("-");
const mapScalars = (reply, map) =>
  isAggregate(reply) ? [reply[0], ...itemsOf(reply).map((item) => mapScalars(item, map))] : map(reply);
const shapeOf = (reply) => mapScalars(reply, (scalar) => (/^[$,]/.test(scalar) ? scalar[0] : scalar));

/** The scalars in groups of `width`, each group as one text. */
function groupsOf(reply, width) {
  const scalars = scalarsOf(reply);
  return Array.from({ length: scalars.length / width }, (_, at) =>
    JSON.stringify(scalars.slice(at * width, (at + 1) * width)),
  );
}

function isSameInAnyOrder(ours, theirs, width = 1) {
  if (!isAggregate(ours) || !isAggregate(theirs)) return isSame(ours, theirs);
  return ours[0] === theirs[0] && isSame(groupsOf(ours, width).sort(), groupsOf(theirs, width).sort());
}

function isPartOf(part, whole, mayRepeat = false) {
  const known = new Set(whole);
  return part.every((item) => known.has(item)) && (mayRepeat || new Set(part).size === part.length);
}

/** Redis keeps a score of -0 only in a sorted set that has once been large. We never do. */
const withoutNegativeZero = (reply) => mapScalars(reply, (scalar) => scalar.replace(/^([$,])-0$/, "$10"));

/** Redis prints the scores of `ZSCAN` in two more ways, by the size of the set. */
const withPlainScores = (page) =>
  page.map((item, at) => (at > 0 && at % 2 === 0 ? Number(item.slice(1).replace("inf", "Infinity")) + 0 : item));

const exact = (argv) => ({ commands: [argv], agrees: (ours, [theirs]) => isSame(ours, theirs) });

function withScores(argv) {
  const agrees = (ours, [theirs]) =>
    isSame(ours, theirs) || isSame(withoutNegativeZero(ours), withoutNegativeZero(theirs));
  return { commands: [argv], agrees };
}

const anyOrder = (argv) => ({ commands: [argv], agrees: (ours, [theirs]) => isSameInAnyOrder(ours, theirs) });

/** The order must be the same unless Redis holds the collection in a hash table. */
const listing = (width) => (argv) => ({
  commands: [argv, ["object", "encoding", argv[1]]],
  agrees: (ours, [theirs, encoding]) =>
    encoding === "$hashtable" ? isSameInAnyOrder(ours, theirs, width) : isSame(ours, theirs),
});

/** Asking for more elements than there are returns them all. */
const randomPick = (argv) => ({
  commands: [argv, argv.toSpliced(2, 1, "1000000")],
  agrees(ours, [theirs, all]) {
    if (!isSame(shapeOf(ours), shapeOf(theirs))) return false;
    if (isNull(ours)) return true;
    const plain = (text) => text.replace(/-0"]$/, '0"]');
    const [picked, whole] = [ours, all].map((reply) =>
      argv.length > 3 ? groupsOf(reply, 2).map(plain) : scalarsOf(reply),
    );
    return isPartOf(picked, whole, argv[2]?.startsWith("-"));
  },
});

/** Redis pops from a copy, to show the reply's shape, and removes from the set what we have popped. */
function spop(argv, reply) {
  const popped = scalarsOf(reply).filter((scalar) => scalar.startsWith("$"));
  if (popped.length === 0) return exact(argv);
  const [name, key, ...args] = argv;
  const removal = ["srem", key, ...popped.map((member) => member.slice(1))];
  return {
    commands: [["copy", key, "copy"], [name, "copy", ...args], removal, ["del", "copy"]],
    agrees: (ours, [, theirs, removed]) => isSame(shapeOf(ours), shapeOf(theirs)) && removed === `:${popped.length}`,
  };
}

/** A page holds only what the whole scan holds. It holds all of that if it is the first and the last. */
const scan =
  (width, cursorAt, plain = (page) => page) =>
  (argv) => ({
    commands: [argv, [...argv.with(cursorAt, "0"), "count", "1000000"], ["object", "encoding", argv[1]]],
    agrees(ours, [theirs, all, encoding]) {
      if (!isAggregate(theirs) || (isNull(encoding) && cursorAt === 2)) return isSame(ours, theirs);
      if (!isAggregate(all) || !/^\$\d+$/.test(ours[1])) return false;
      const [page, whole] = [plain(ours[2]), plain(all[2])];
      if (cursorAt === 2 && ["$listpack", "$intset"].includes(encoding)) return ours[1] === "$0" && isSame(page, whole);
      if (argv[cursorAt] === "0" && ours[1] === "$0") return isSameInAnyOrder(page, whole, width);
      return isPartOf(groupsOf(page, width), groupsOf(whole, width));
    },
  });

/**
 * The two servers run a command at different moments, but both within the episode so far. A time after the year 5000 was
 * given as such, and is exact.
 */
const time = (unitMs, fromNow) => (argv) => ({
  commands: [argv],
  agrees(ours, [theirs], episodeMs) {
    const [ourMs, theirMs] = [ours, theirs].map((reply) => Number(reply.slice(1)) * unitMs);
    const isOpen = Math.min(ourMs, theirMs) > 0 && (fromNow || theirMs < 1e14);
    return isOpen ? Math.abs(ourMs - theirMs) <= episodeMs + 1000 : isSame(ours, theirs);
  },
});

/** Redis leaves open the order of equal texts, and that of a set that is not sorted. */
function sort(argv) {
  const words = argv.map((arg) => arg.toLowerCase());
  const isUnsorted = words.some((word, at) => word === "by" && !words[at + 1]?.includes("*"));
  return {
    // SORT in Redis 7.0 fails if an earlier command has left a range error in `errno`. Reading a score clears that.
    commands: [["object", "encoding", argv[1]], ["zadd", "copy", "xx", "0.5", "member"], argv],
    agrees(ours, [encoding, , theirs]) {
      const isOpen = isUnsorted ? encoding === "$hashtable" : words.includes("by") && words.includes("alpha");
      if (!isOpen || !isAggregate(ours)) return isSame(ours, theirs);
      return words.includes("limit") ? ours.length === theirs.length : isSameInAnyOrder(ours, theirs);
    },
  };
}

const randomKey = (argv) => ({
  commands: [argv, ["keys", "*"]],
  agrees: (ours, [theirs, all]) => isSame(shapeOf(ours), shapeOf(theirs)) && (ours[0] !== "$" || all.includes(ours)),
});

const special = {
  smembers: listing(1),
  hkeys: listing(1),
  hvals: listing(1),
  hgetall: listing(2),
  sinter: anyOrder,
  sunion: anyOrder,
  sdiff: anyOrder,
  keys: anyOrder,
  hrandfield: randomPick,
  srandmember: randomPick,
  zrandmember: randomPick,
  randomkey: randomKey,
  spop,
  scan: scan(1, 1),
  sscan: scan(1, 2),
  hscan: scan(2, 2),
  zscan: scan(2, 2, withPlainScores),
  ttl: time(1000, true),
  pttl: time(1, true),
  expiretime: time(1000, false),
  pexpiretime: time(1, false),
  sort,
  sort_ro: sort,
};

/**
 * `reply` is ours, or undefined if the command did not run. `agrees` takes it, Redis's replies to `commands`,
 * and how long the episode has taken.
 */
export function expectationOf(argv, reply) {
  const name = argv[0].toLowerCase();
  if (reply === undefined || isError(reply)) return exact(argv);
  return (special[name] ?? (/^b?z/.test(name) ? withScores : exact))(argv, reply);
}
