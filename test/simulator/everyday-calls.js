/** The workload's calls that need version 2: checks on values and existence, counts, lists of keys, and range deletions. */
import { RandomSource } from "./random-source.js";

/** These cover only the workload's keys, as others in its partitions belong to other checks. */
const ranges = [
  { start: "k1", end: "k4" },
  { start: "k2", end: "k4" },
  { start: "k1", end: "k3" },
];

/** One seed in three has them. */
export function withEverydayCalls(setting, seed) {
  const isUpgraded = !setting.startsOld && setting.clusterVersion !== 1;
  return isUpgraded && new RandomSource(41 * seed + 5).happens(0.33) ? { ...setting, everyday: true } : setting;
}

export function drawRangeRead(random) {
  const range = { ...random.pick(ranges), limit: random.pick([2, 9]) };
  return random.happens(0.5) ? { type: "count", ...range } : { type: "list", keysOnly: true, ...range };
}

/** `put` is the write to make if the checks hold, and `last` the caller's latest plain put. */
export function drawEverydayWrite(random, put, last = put) {
  if (random.happens(0.3)) return { type: "deleteRange", ...random.pick(ranges) };
  const checks = random.shuffled([
    { key: last.key, value: last.value },
    { key: put.key, exists: random.happens(0.6) },
    { key: "n", exists: true },
  ]);
  return { type: "txn", checks: checks.slice(random.integer(1, 2)), ops: [put] };
}
