/** Mutants of the repair of a damaged copy. */
export const mutants = [
  {
    name: "lagging-mirror-repairs",
    flaw: "An only replica is repaired from a mirror that lacks acknowledged writes",
    file: "paxos/log",
    find: "        if (!stored) return undefined;\n        slots.push",
    replace: "        if (!stored) return slots;\n        slots.push",
    scenario: {
      file: "scenarios/only-replica.test.js",
      title: "is not repaired from a mirror that lacks an acknowledged write",
    },
  },
];
