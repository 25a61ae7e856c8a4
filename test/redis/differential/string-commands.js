/** For each command on strings, bits and keys, a function that draws its arguments. Nested arrays are flattened. */

const key = (draw) => draw.key("string");
const value = (draw) => draw.pick([draw.value(), draw.value(), draw.bytes(), draw.integer(-9, 9), draw.float()]);
const oneKey = (draw) => [key(draw)];
const keyAndValue = (draw) => [key(draw), value(draw)];
const anyKey = (draw) => [draw.key()];
const anyKeys = (draw) => draw.some(3, () => draw.key());
const keyAndRange = (draw) => [key(draw), draw.index(), draw.index()];
const keyAndInteger = (draw) => [key(draw), draw.integer(-100, 100)];

const expiries = (draw) => [
  ["ex", draw.time(1000, true)],
  ["px", draw.time(1, true)],
  ["exat", draw.time(1000, false)],
  ["pxat", draw.time(1, false)],
];

const expire = (unitMs, fromNow) => (draw) => [
  draw.key(),
  draw.time(unitMs, fromNow),
  draw.options(2, "nx", "xx", "gt", "lt"),
];

/** Sets a weight for `SORT`, or else an ordinary key. */
function set(draw) {
  if (draw.oneIn(5)) return [draw.weightPrefix("string") + draw.word(), draw.oneIn(5) ? draw.float() : draw.below(9)];
  return [
    keyAndValue(draw),
    draw.options(draw.pick([0, 1, 3]), "nx", "xx", "get", "keepttl", "persist", ...expiries(draw)),
  ];
}

const bitOffset = (draw) => (draw.oneIn(30) ? draw.pick(["4294967296", "-1", "#1"]) : draw.smallInteger(0, 130));
const bit = (draw) => (draw.oneIn(20) ? draw.integer(-1, 2) : draw.below(2));
const unit = (draw) => draw.maybe(draw.pick(["bit", "byte"]));
const bitIndex = (draw) => (draw.oneIn(2) ? draw.index() : draw.between(-70, 70));

function bitfieldStep(draw, actions) {
  const action = draw.pick(actions);
  if (action === "overflow") return [action, draw.pick(["wrap", "sat", "fail"])];
  const width = draw.pick([1, 8, 63, 64, draw.between(0, 65), draw.between(2, 16)]);
  const field = [draw.pick(draw.oneIn(30) ? ["I", "U", "i0", ""] : ["i", "u"]) + width];
  field.push(draw.oneIn(4) ? `#${draw.smallInteger(-1, 4)}` : bitOffset(draw));
  return action === "get" ? [action, field] : [action, field, draw.integer(-300, 300)];
}

export const stringCommands = {
  get: oneKey,
  strlen: oneKey,
  getdel: oneKey,
  getrange: keyAndRange,
  substr: keyAndRange,
  mget: (draw) => draw.some(4, () => key(draw)),
  set,
  setnx: keyAndValue,
  getset: keyAndValue,
  append: keyAndValue,
  setex: (draw) => [key(draw), draw.time(1000, true), value(draw)],
  psetex: (draw) => [key(draw), draw.time(1, true), value(draw)],
  getex: (draw) => [key(draw), draw.options(2, "persist", "persist", "keepttl", ...expiries(draw))],
  mset: (draw) => draw.some(3, () => keyAndValue(draw)),
  msetnx: (draw) => draw.some(2, () => keyAndValue(draw)),
  setrange: (draw) => [key(draw), draw.smallInteger(-1, 20), value(draw)],
  incr: oneKey,
  decr: oneKey,
  incrby: keyAndInteger,
  decrby: keyAndInteger,
  incrbyfloat: (draw) => [key(draw), draw.float()],
  lcs: (draw) => [
    key(draw),
    key(draw),
    draw.options(3, "idx", "idx", draw.oneIn(9) ? "minmatchlen" : [], "len", "withmatchlen", [
      "minmatchlen",
      draw.integer(-1, 3),
    ]),
  ],
  setbit: (draw) => [key(draw), bitOffset(draw), bit(draw)],
  getbit: (draw) => [key(draw), bitOffset(draw)],
  bitcount: (draw) => [key(draw), draw.oneIn(5) ? [] : [bitIndex(draw), bitIndex(draw), unit(draw)]],
  bitpos: (draw) => [key(draw), bit(draw), [bitIndex(draw), bitIndex(draw), unit(draw)].slice(0, draw.below(5))],
  bitop: (draw) => [draw.pick(["and", "or", "xor", "not"]), key(draw), draw.some(3, () => key(draw))],
  bitfield: (draw) => [key(draw), draw.some(4, () => bitfieldStep(draw, ["get", "set", "incrby", "overflow"]))],
  bitfield_ro: (draw) => [key(draw), draw.some(2, () => bitfieldStep(draw, ["get", "get", "get", "set", "overflow"]))],
};

export const keyCommands = {
  del: anyKeys,
  unlink: anyKey,
  exists: anyKeys,
  touch: anyKeys,
  type: anyKey,
  // The other replies depend on how a key came to be.
  object: (draw) => ["freq", draw.key()],
  rename: (draw) => [draw.key(), draw.key()],
  renamenx: (draw) => [draw.key(), draw.key()],
  copy(draw) {
    const type = draw.pick(["string", "hash", "list", "set", "zset"]);
    return [
      draw.key(type),
      draw.key(type),
      draw.options(2, "replace", "replace", ["db", draw.pick([0, 0, -1, 99, "x"])]),
    ];
  },
  expire: expire(1000, true),
  pexpire: expire(1, true),
  expireat: expire(1000, false),
  pexpireat: expire(1, false),
  ttl: anyKey,
  pttl: anyKey,
  expiretime: anyKey,
  pexpiretime: anyKey,
  persist: anyKey,
};

/** These span all partitions, so only the server has them. */
export const keyspaceCommands = {
  keys: (draw) => [draw.pick(["*", "*:0", "*s?t*", `*${draw.pattern()}`])],
  scan: (draw) => [
    draw.oneIn(10) ? draw.pick(["x", " 0", "18446744073709551616"]) : 0,
    draw.options(
      3,
      ["match", `*${draw.pattern()}`],
      ["count", draw.smallInteger(0, 500)],
      ["type", draw.pick(["string", "ZSET", "hash", "x"])],
    ),
  ],
  dbsize: () => [],
  randomkey: () => [],
  flushall: (draw) => (draw.oneIn(10) ? draw.maybe(draw.pick(["sync", "async"])) : ["never"]),
  flushdb: (draw) => (draw.oneIn(10) ? draw.maybe(draw.pick(["sync", "async"])) : ["sync", "async"]),
};
