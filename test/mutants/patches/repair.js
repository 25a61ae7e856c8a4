/** Mutants of the repair of a damaged copy. */
export const mutants = [
  {
    name: "lagging-mirror-repairs",
    flaw: "An only replica is repaired from a mirror that lacks acknowledged writes",
    file: "paxos/recovery/damaged-log",
    find: "if (!stored) return undefined;",
    replace: "if (!stored) return intact;",
    scenario: {
      file: "scenarios/only-replica.test.js",
      title: "is not repaired from a mirror that lacks an acknowledged write",
    },
  },
];
