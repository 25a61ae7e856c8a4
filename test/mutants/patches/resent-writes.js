const inResent = (title) => ({ file: "scenarios/resent-writes.test.js", title });

/** Mutants of writes that a gateway's caller sends again (rule 13). */
export const mutants = [
  {
    name: "receipt-ignored",
    flaw: "A write with a known idempotency key is applied again",
    file: "kv/receipts",
    find: "if (row) {",
    replace: "if (false) {",
    scenario: inResent("is applied once with an idempotency key"),
  },
  {
    name: "receipt-of-other-request",
    flaw: "An idempotency key gives the outcome of another request",
    file: "kv/receipts",
    find: "firstRequest === request ? outcome : keyReused",
    replace: "outcome",
    scenario: { file: "kv/receipts.test.js", title: "refuse a key that comes with another request" },
  },
  {
    name: "origin-ignored",
    flaw: "A relayed write is kept under the gateway's id, and not its caller's",
    file: "partition/data/writes",
    find: "origin === undefined ? client",
    replace: "true ? client",
    scenario: inResent("is applied once with its caller's identity"),
  },
  {
    name: "resent-write-leaves-no-result",
    flaw: "A write that is sent again is answered without creating its partition",
    file: "rpc/relayed-writes",
    find: "(isResent ? {} : undefined)",
    replace: "undefined",
    scenario: inResent("deletes nothing with its caller's identity"),
  },
];
