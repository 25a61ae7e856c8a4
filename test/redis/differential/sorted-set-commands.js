/** For each command on sorted sets, a function that draws its arguments. Nested arrays are flattened. */
import { blockingPop, counted, multiPop, onElement, onElements, onKey } from "./collection-commands.js";
import { picks, scan, timeout, withCount } from "./collection-commands.js";

const key = (draw) => draw.key("zset");
const scoreBound = (draw) => draw.pick(["", "", "("]) + draw.float();

function lexBound(draw) {
  return draw.oneIn(30) ? draw.pick(["", "a", "+a", "--"]) : draw.pick(["[", "("]) + draw.element();
}

function bounds(draw, bound, [lowest, highest], reverse) {
  const pair = [draw.oneIn(3) ? lowest : bound(draw), draw.oneIn(3) ? highest : bound(draw)];
  return reverse === draw.oneIn(12) ? pair : pair.reverse();
}

const byRank = (draw) => [key(draw), draw.index(), draw.index()];
const byScore = (draw, reverse = false) => [key(draw), bounds(draw, scoreBound, ["-inf", "+inf"], reverse)];
/** A range of texts is defined only if all scores are equal, so it has keys of its own, whose scores are 0. */
const byLex = (draw, reverse = false) => [
  draw.exactKey(draw.oneIn(30) ? "never" : "lex"),
  bounds(draw, lexBound, ["-", "+"], reverse),
];

const rangeOptions = (draw) =>
  draw.options(2, "withscores", ["limit", draw.integer(-1, 4), draw.oneIn(3) ? -1 : draw.integer(-2, 9)]);

function zrange(draw) {
  const reverse = draw.oneIn(2);
  const range = draw.pick([[byRank(draw)], [byScore(draw, reverse), "byscore"], [byLex(draw, reverse), "bylex"]]);
  return [range, reverse ? "rev" : [], rangeOptions(draw)];
}

function zadd(draw) {
  if (draw.oneIn(4)) return [draw.exactKey("lex"), draw.many(() => [0, draw.element()])];
  const options = draw.options(draw.pick([0, 1, 3]), "nx", "xx", "gt", "lt", "ch", "incr");
  if (draw.oneIn(2)) return [key(draw), options, draw.float(), draw.element()];
  return [key(draw), options, draw.many(() => [draw.between(-40, 60) / 10, draw.element()])];
}

function combine(draw) {
  const keys = draw.some(3, () => draw.key(draw.oneIn(5) ? "set" : "zset"));
  const weights = ["weights", keys.map(() => draw.float())];
  const aggregate = ["aggregate", draw.pick(["sum", "min", "max"])];
  return [counted(draw, keys), draw.options(2, weights, aggregate, weights, aggregate, "withscores")];
}

function subtract(draw) {
  const keys = draw.some(3, () => draw.key(draw.oneIn(5) ? "set" : "zset"));
  return [counted(draw, keys), draw.oneIn(20) ? ["aggregate", "min"] : []];
}

const listed = (args) => (draw) => [args(draw), draw.maybe("withscores")];
const stored = (args) => (draw) => [key(draw), args(draw)];
const ends = ["min", "max"];

export const sortedSetCommands = {
  zadd,
  zincrby: (draw) => [key(draw), draw.float(), draw.element()],
  zrem: onElements("zset"),
  zcard: onKey("zset"),
  zscore: onElement("zset"),
  zmscore: onElements("zset"),
  zrank: onElement("zset"),
  zrevrank: onElement("zset"),
  zrandmember: picks("zset", "withscores"),
  zscan: scan("zset"),
  zrange,
  zrangestore: stored(zrange),
  zrevrange: (draw) => [byRank(draw), rangeOptions(draw)],
  zrangebyscore: (draw) => [byScore(draw), rangeOptions(draw)],
  zrevrangebyscore: (draw) => [byScore(draw, true), rangeOptions(draw)],
  zrangebylex: (draw) => [byLex(draw), rangeOptions(draw)],
  zrevrangebylex: (draw) => [byLex(draw, true), rangeOptions(draw)],
  zcount: (draw) => byScore(draw),
  zlexcount: (draw) => byLex(draw),
  zremrangebyrank: byRank,
  zremrangebyscore: (draw) => byScore(draw),
  zremrangebylex: (draw) => byLex(draw),
  zpopmin: withCount("zset"),
  zpopmax: withCount("zset"),
  zmpop: multiPop("zset", ends),
  bzpopmin: blockingPop("zset"),
  bzpopmax: blockingPop("zset"),
  bzmpop: (draw, mayWait) => [timeout(draw, mayWait), multiPop("zset", ends)(draw)],
  zinter: listed(combine),
  zunion: listed(combine),
  zdiff: listed(subtract),
  zinterstore: stored(combine),
  zunionstore: stored(combine),
  zdiffstore: stored(subtract),
  zintercard: (draw) => [subtract(draw), draw.options(2, ["limit", draw.integer(-1, 4)])],
};
