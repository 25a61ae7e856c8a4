/** Mutants of the checks that refuse a cloned node or an old disk (rule 12). */
const scenario = (title) => ({ file: "scenarios/clones.test.js", title });

export const mutants = [
  {
    name: "old-disk-approved",
    flaw: "Peers approve a start from a disk that lacks commits the node had synced",
    file: "node/starts/history",
    find: '(synced ?? Infinity) < known.synced ? "old" : undefined',
    replace: "undefined",
    suits: ({ clones }) => clones,
  },
  {
    name: "start-token-ignored",
    flaw: "Two processes with one start number and different tokens count as one",
    file: "node/starts/history",
    find: 'return start.token === known.token ? undefined : "clone";',
    replace: "return undefined;",
    scenario: scenario("that starts 500 ms after the original"),
  },
  {
    name: "two-starts-approved",
    flaw: "A peer approves two starts of one node at once",
    file: "node/starts/peer-starts",
    find: "if (rival && conflictOf(start, rival))",
    replace: "if (rival && false)",
    scenario: scenario("that starts 0 ms after the original"),
  },
  {
    name: "late-start-answer-taken",
    flaw: "A node takes a late answer to an earlier start as meant for this start",
    file: "node/starts/clone-guard",
    find: "if (token !== this.#own.token) return;",
    replace: "",
    suits: ({ messageFaults }) => messageFaults.lateness > 0 && messageFaults.lateMsMax > 100,
  },
  {
    name: "refusal-forgotten",
    flaw: "A node with an old disk forgets at a restart that it was refused",
    file: "node/starts/own-start",
    find: "stored?.refusal ?? null",
    replace: "null",
    scenario: scenario("stays refused when it restarts with its peers down"),
  },
];
