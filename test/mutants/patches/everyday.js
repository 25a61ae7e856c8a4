const scenario = (title) => ({ file: "scenarios/everyday.test.js", title });

export const mutants = [
  {
    name: "held-range-deleted",
    flaw: "The deletion of a range does not wait for the keys that a transaction holds",
    file: "kv/state-machine",
    find: ` || this.#deletesHeld(command, holds)`,
    replace: ``,
    scenario: scenario("waits for a transaction that has read a key in it"),
  },
  {
    name: "value-check-by-length",
    flaw: "A check on a value compares only its length",
    file: "kv/checks",
    find: ` && Buffer.compare(entry.readValue(), check.value) === 0`,
    replace: ``,
    scenario: scenario("waits for a transaction that holds its keys"),
  },
  {
    name: "expiry-in-partition-time",
    flaw: "A key's time of expiry is told without the correction of its partition's time",
    file: "kv/entry-rows",
    find: `clockOffsetMsMax - correctionMs`,
    replace: `clockOffsetMsMax`,
    scenario: scenario("is told by the caller's clock"),
  },
  {
    name: "failed-request-forgotten",
    flaw: "A request across partitions whose check fails leaves no receipt, so a late copy can commit",
    file: "kv/receipts",
    find: `outcome || action === "find"`,
    replace: `outcome || action !== "keep"`,
    scenario: scenario("is not applied by a late copy"),
  },
  {
    name: "request-reads-unchecked",
    flaw: "A request that only reads several partitions does not check that they were so at one instant",
    file: "rpc/one-request/attempt",
    find: `!this.#failure && (yield* this.#areUnchanged(this.#parts))`,
    replace: `!this.#failure`,
    scenario: scenario("does not read one partition before a transfer"),
  },
];
