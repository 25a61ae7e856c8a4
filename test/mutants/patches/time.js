/** Mutants of the clocks and of expiry (rule 15). */

export const mutants = [
  {
    name: "clock-jump-counted",
    flaw: "A jump of the wall clock counts as time passed",
    file: "node/clock/cluster-clock",
    find: `if (this.cancelsJumps && Math.abs(jumpMs) > toleranceMs) {`,
    replace: `if (false) {`,
    scenario: { file: "scenarios/clocks.test.js", title: "at the only node gives" },
  },
  {
    name: "unchecked-clock-leads",
    flaw: "A node leads with a clock that most of its peers disagree with",
    file: "node/clock/clock-check",
    find: `if (byMs === 0) return;`,
    replace: `if (true) return;`,
    scenario: { file: "scenarios/clocks.test.js", title: "by 1 hour while its node is down" },
  },
  {
    name: "time-stands-still",
    flaw: "A leader whose clock is behind the partition's time waits for it to catch up",
    file: "partition/data/partition-time",
    find: `if (isChecked && timeMs`,
    replace: `if (false && timeMs`,
    scenario: { file: "scenarios/clocks.test.js", title: "does not stop that time" },
  },
  {
    name: "expired-key-written",
    flaw: "A write sees an expired key that the background has not removed yet",
    file: "kv/state-machine",
    find: `this.#expireAmong(keysOf(command));`,
    replace: ``,
    scenario: { file: "scenarios/expiry.test.js", title: "is gone for a write" },
  },
];
