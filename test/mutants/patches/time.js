/** Mutants of rule 15, and of the steps in which a long log is applied. */

const hasTimedKeys = ({ names, isSkewed }) => names.includes("t") && !isSkewed;

export const mutants = [
  {
    name: "jump-taken-for-time",
    flaw: "A jump of the wall clock counts as time passed",
    file: "node/clock/cluster-clock",
    find: `if (this.takesUpJumps && Math.abs(jumpMs) > toleranceMs) {`,
    replace: `if (false) {`,
    suits: (setting) => hasTimedKeys(setting) && setting.stepsClocks,
    caughtBy: /expired early|gets the lock|must be gone/,
  },
  {
    name: "unchecked-clock-leads",
    flaw: "A node leads on a wrong clock that its peers would outvote",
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
    name: "due-key-written",
    flaw: "A write sees a key that is due, if a backlog is before it",
    file: "kv/state-machine",
    find: `this.#expireAmong(keysOf(command));`,
    replace: ``,
    suits: hasTimedKeys,
    caughtBy: /must be gone|is back after/,
  },
];
