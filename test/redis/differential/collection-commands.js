/** For each command on hashes, lists and sets, a function that draws its arguments. Nested arrays are flattened. */

export const onKey = (type) => (draw) => [draw.key(type)];
export const onElement = (type) => (draw) => [draw.key(type), draw.element()];
export const onElements = (type) => (draw) => [draw.key(type), draw.many(() => draw.element())];
const onKeys = (type) => (draw) => draw.some(3, () => draw.key(type));
export const withCount = (type) => (draw) => [draw.key(type), draw.maybe(draw.integer(-1, draw.oneIn(9) ? 150 : 3))];

/** The keys, after their number, which is sometimes wrong. */
export function counted(draw, keys) {
  return [draw.oneIn(15) ? draw.integer(-1, 4) : keys.length, keys];
}

/** Redis would build a reply as long as a negative count, so the only huge ones are those that it refuses. */
export function picks(type, option) {
  return (draw) => {
    if (draw.oneIn(4)) return [draw.key(type)];
    if (draw.oneIn(20)) return [draw.key(type), draw.pick(["9223372036854775807", "-9223372036854775808"]), option];
    return [draw.key(type), draw.smallInteger(-8, draw.oneIn(4) ? 400 : 8), draw.maybe(option)];
  };
}

export function scan(type) {
  const cursors = ["", "x", "-1", "+7", " 0", "00", "18446744073709551615", "18446744073709551616", "123456789"];
  return (draw) => [
    draw.key(type),
    draw.oneIn(10) ? draw.pick(cursors) : 0,
    draw.options(2, ["match", draw.pattern()], ["count", draw.smallInteger(0, draw.pick([5, 2000]))]),
  ];
}

/** A command that may really wait gets a short time-out. */
export function timeout(draw, mayWait) {
  if (mayWait) return "0.002";
  return draw.oneIn(4) ? draw.pick([draw.float(), draw.integer(-1, 1), "-0.001", "9223372036854775"]) : 0;
}

export const blockingPop = (type) => (draw, mayWait) => [onKeys(type)(draw), timeout(draw, mayWait)];

export const multiPop = (type, ends) => (draw) => [
  counted(draw, onKeys(type)(draw)),
  draw.pick(ends),
  draw.options(draw.oneIn(9) ? 2 : 1, ["count", draw.integer(0, 4)]),
];

/** Sets a weight for `SORT`, or else ordinary fields. */
function hset(draw) {
  if (draw.oneIn(8)) return [draw.weightPrefix("hash") + draw.word(), "f", draw.below(9)];
  const value = () => (draw.oneIn(3) ? draw.pick([draw.integer(-9, 9), draw.float()]) : draw.element());
  return [draw.key("hash"), draw.many(() => [draw.element(), value()])];
}

export const hashCommands = {
  hset,
  hmset: hset,
  hsetnx: (draw) => [draw.key("hash"), draw.element(), draw.element()],
  hdel: onElements("hash"),
  hincrby: (draw) => [draw.key("hash"), draw.element(), draw.integer(-50, 50)],
  hincrbyfloat: (draw) => [draw.key("hash"), draw.element(), draw.float()],
  hget: onElement("hash"),
  hexists: onElement("hash"),
  hstrlen: onElement("hash"),
  hmget: onElements("hash"),
  hlen: onKey("hash"),
  hkeys: onKey("hash"),
  hvals: onKey("hash"),
  hgetall: onKey("hash"),
  hrandfield: picks("hash", "withvalues"),
  hscan: scan("hash"),
};

/** The lowest integer overflows in Redis 7.0. We refuse it, as later versions do. */
const rank = (draw) => String(draw.integer(-3, 3)).replace("-9223372036854775808", "-1");
const ends = ["left", "right"];
const twoLists = (draw) => [draw.key("list"), draw.key("list")];
const lmove = (draw) => [twoLists(draw), draw.pick(ends), draw.pick(ends)];

/** Redis leaves the order of equal texts open, so a sort by texts of other keys is neither limited nor stored. */
function sort(draw) {
  const pattern = () =>
    draw.pick([
      `${draw.weightPrefix("string")}*`,
      `${draw.weightPrefix("hash")}*->f`,
      `${draw.weightPrefix("hash")}*->`,
    ]);
  const key = draw.key(draw.pick(["list", "set", "zset"]));
  const get = () => ["get", draw.pick(["#", "fixed", pattern(), pattern()])];
  if (draw.oneIn(8)) return [key, "by", pattern(), "alpha", draw.options(2, "desc", get())];
  const order = draw.pick([[], ["alpha"], ["alpha"], ["by", pattern()], ["by", "nosort"]]);
  const limit = ["limit", draw.index(), draw.index()];
  return [key, order, draw.options(4, "asc", "desc", limit, get(), get(), ["store", draw.key("list")])];
}

export const listCommands = {
  lpush: onElements("list"),
  rpush: onElements("list"),
  lpushx: onElements("list"),
  rpushx: onElements("list"),
  lpop: withCount("list"),
  rpop: withCount("list"),
  llen: onKey("list"),
  lindex: (draw) => [draw.key("list"), draw.index()],
  lset: (draw) => [draw.key("list"), draw.index(), draw.element()],
  lrange: (draw) => [draw.key("list"), draw.index(), draw.index()],
  ltrim: (draw) => [
    draw.key("list"),
    draw.oneIn(3) ? [draw.index(), draw.index()] : [draw.below(3), -1 - draw.below(3)],
  ],
  linsert: (draw) => [draw.key("list"), draw.pick(["before", "after"]), draw.element(), draw.element()],
  lrem: (draw) => [draw.key("list"), draw.integer(-2, 2), draw.element()],
  lpos: (draw) => [
    onElement("list")(draw),
    draw.options(3, ["rank", rank(draw)], ["count", draw.integer(-1, 4)], ["maxlen", draw.integer(-1, 40)]),
  ],
  lmove,
  rpoplpush: twoLists,
  lmpop: multiPop("list", ends),
  blpop: blockingPop("list"),
  brpop: blockingPop("list"),
  blmove: (draw, mayWait) => [lmove(draw), timeout(draw, mayWait)],
  brpoplpush: (draw, mayWait) => [twoLists(draw), timeout(draw, mayWait)],
  blmpop: (draw, mayWait) => [timeout(draw, mayWait), multiPop("list", ends)(draw)],
  sort,
  sort_ro: sort,
};

const storeSets = (draw) => [draw.key("set"), onKeys("set")(draw)];

export const setCommands = {
  sadd: (draw) =>
    draw.oneIn(3) ? [draw.key("set"), draw.many(() => draw.between(-20, 600))] : onElements("set")(draw),
  srem: onElements("set"),
  smove: (draw) => [draw.key("set"), onElement("set")(draw)],
  spop: withCount("set"),
  scard: onKey("set"),
  sismember: onElement("set"),
  smismember: onElements("set"),
  smembers: onKey("set"),
  srandmember: picks("set", []),
  sscan: scan("set"),
  sinter: onKeys("set"),
  sunion: onKeys("set"),
  sdiff: onKeys("set"),
  sinterstore: storeSets,
  sunionstore: storeSets,
  sdiffstore: storeSets,
  sintercard: (draw) => [counted(draw, onKeys("set")(draw)), draw.options(2, ["limit", draw.integer(-1, 4)])],
};
