const scenario = (title) => ({ file: "scenarios/clones.test.js", title });

export const mutants = [
  {
    name: "old-disk-cleared",
    flaw: "Peers clear a start from below what the node had synced.",
    file: "node/starts/history",
    find: '(synced ?? Infinity) < known.synced ? "old" : undefined',
    replace: "undefined",
    suits: ({ clones }) => clones,
  },
  {
    name: "token-ignored",
    flaw: "Two tokens for one start's number pass for one process.",
    file: "node/starts/history",
    find: 'return start.token === known.token ? undefined : "clone";',
    replace: "return undefined;",
    scenario: scenario("that starts 500 ms after the original"),
  },
  {
    name: "two-starts-cleared",
    flaw: "A peer clears two starts of one node at once.",
    file: "node/starts/peer-starts",
    find: "if (rival && conflictOf(start, rival))",
    replace: "if (rival && false)",
    scenario: scenario("that starts 0 ms after the original"),
  },
  {
    name: "verdict-for-any-start",
    flaw: "A node takes a late answer to an earlier start for its own.",
    file: "node/starts/clone-guard",
    find: "if (token !== this.#own.token) return;",
    replace: "",
    suits: ({ weather }) => weather.lateness > 0 && weather.lateMsMax > 100,
  },
  {
    name: "refusal-forgotten",
    flaw: "An old copy forgets at a restart that it was refused.",
    file: "node/starts/own-start",
    find: "stored?.refusal ?? null",
    replace: "null",
    scenario: scenario("stays refused when it restarts with its peers down"),
  },
];
