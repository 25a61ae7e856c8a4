/** Mutants of erasure, and of the policy `historyMs`. */
const scenario = (title) => ({ file: "scenarios/erasure.test.js", title });

export const mutants = [
  {
    name: "erasure-leaves-log",
    flaw: "An erasure rewrites the files while the shared log still has the partition's slots",
    file: "storage/store",
    find: `this.log.retireSegments(afterSegments)`,
    replace: `afterSegments()`,
    scenario: scenario("ends only when no disk holds"),
  },
  {
    name: "erasure-confirmed-early",
    flaw: "A node confirms an erasure once its rewrite has begun",
    file: "node/erasure/file-eraser",
    find: `return this.#clearing?.has(name) !== true;`,
    replace: `return true;`,
    scenario: scenario("removes a large partition's rows"),
  },
  {
    name: "erasure-forgets-dropped-copy",
    flaw: "A node forgets that it has dropped a copy, and confirms an erasure without a rewrite",
    file: "node/erasure/erasures",
    find: `this.files.noteRemoved(birth.name);`,
    replace: ``,
    scenario: scenario("ends only when no disk holds"),
  },
  {
    name: "erasure-trusts-earlier-start",
    flaw: "A node takes its files for clean after a restart",
    file: "node/erasure/file-eraser",
    find: `before this start.\n    this.#remains.addAll();`,
    replace: `before this start.`,
    scenario: scenario("deleted before a restart"),
  },
  {
    name: "erasure-not-relayed",
    flaw: "Only the node that gave an erasure's order keeps it for a node that is down",
    file: "node/erasure/order-sender",
    find: `const relays = 2;`,
    replace: `const relays = 0;`,
    scenario: scenario("reaches a node that was down"),
    caughtBy: /the returned node to erase/,
  },
  {
    name: "barred-copy-not-erased",
    flaw: "A node that drops its copy late does not erase it, though the policy bars its zone",
    file: "node/erasure/erasures",
    find: `this.files.erase(birth.name);`,
    replace: `return;`,
    scenario: scenario("drops only after its return"),
    caughtBy: /the returned node to erase/,
  },
  {
    name: "idle-history-kept",
    flaw: "An idle partition is not woken to drop its history",
    file: "partition/data/expiry-timer",
    find: `head.history.dueMs ?? Infinity`,
    replace: `Infinity`,
    scenario: scenario("while the partition is unloaded"),
  },
];
