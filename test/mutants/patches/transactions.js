const steps = "kv/two-phase/steps";
const scenario = (title) => ({ file: "scenarios/transactions.test.js", title });

export const mutants = [
  {
    name: "read-not-held",
    flaw: "A prepared transaction holds only the keys that it writes",
    file: "kv/two-phase/holds",
    find: `return this.#written.has(key) || this.#read.has(key) ||`,
    replace: `return this.#written.has(key) ||`,
    scenario: scenario("hold what they have only read"),
  },
  {
    name: "range-not-held",
    flaw: "A prepared transaction does not hold the ranges that it has listed",
    file: "kv/two-phase/holds",
    find: ` || this.#ranges.some((range) => isWithin(range, key));`,
    replace: `;`,
    scenario: scenario("hold what they have only read"),
  },
  {
    name: "held-key-read",
    flaw: "A read does not wait for the decision on a held key",
    file: "partition/two-phase/transactions",
    find: `if (!isBlocked()) return false;`,
    replace: `return false;`,
    scenario: scenario("have reads and writes of held keys wait"),
  },
  {
    name: "own-transaction-unseen",
    flaw: "A stale read is served from a copy that has only prepared the same client's transaction",
    file: "partition/two-phase/held-reads",
    find: `id.client === call.client`,
    replace: `false`,
    scenario: scenario("are seen by their own client's stale reads"),
  },
  {
    name: "commit-after-abort",
    flaw: "A coordinator says that a transaction is aborted, and does not record that",
    file: steps,
    find: `sessions.preempt(id, conflict);`,
    replace: ``,
    scenario: scenario("free the keys of a client that has died"),
  },
  {
    name: "commit-forgotten-early",
    flaw: "A coordinator forgets a commit that a participant has not applied",
    file: "partition/two-phase/finisher",
    find: `context.after(retryMs, end);`,
    replace: `succeeded([]);\ncontext.after(retryMs, end);`,
    scenario: scenario("have a deletion wait for what is prepared"),
  },
  {
    name: "absent-key-unchecked",
    flaw: "A reader's absent key counts as unchanged though it has come and gone",
    file: "kv/two-phase/guard",
    find: `if (since === null ||`,
    replace: `if (since !== -1 ||`,
    scenario: scenario("do not take an absent key for unchanged"),
  },
  {
    name: "held-key-expires",
    flaw: "A key expires while a transaction holds it",
    file: "kv/entries",
    find: `if (holds?.blocksWrite(key)) held.push(key);`,
    replace: `if (false) held.push(key);`,
    scenario: scenario("keep a held key from expiring"),
  },
];
