/** Mutants of the leases between nodes (rule 17). `../catalog.js` describes the fields. */
const suits = ({ bias }) => bias === "leases";

export const mutants = [
  {
    name: "epoch-kept-after-lapse",
    flaw: "A replica that promises does not end the holder's epoch if its support has already run out",
    file: "paxos/node-leases",
    find: `    given.epoch = ++this.#lastEpoch;\n    return`,
    replace: `    if (this.#now() < given.endMs) given.epoch = ++this.#lastEpoch;\n    return`,
    suits,
  },
  {
    name: "support-not-awaited",
    flaw: "A replica answers a candidate while its support of the holder still runs",
    file: "paxos/read-leases",
    find: `this.#earlierUntilMs = Math.max(this.#earlierUntilMs, supportEndMs);`,
    replace: ``,
    suits,
  },
  {
    name: "support-forgotten",
    flaw: "A restarted replica does not wait out the support that it may have given",
    file: "paxos/acceptor",
    find: `new LeaseGrants(host, record !== undefined)`,
    replace: `new LeaseGrants(host, record !== undefined && !record.holder)`,
    caughtBy: /during its support/,
    scenario: { file: "scenarios/node-leases.test.js", title: "are waited out by a replica" },
  },
  {
    name: "late-message-resets-holder",
    flaw: "A late proposal from before a handoff makes its sender the holder again",
    file: "paxos/acceptor",
    find: `if (order > 0 || (`,
    replace: `if (order !== 0 || (`,
    scenario: { file: "scenarios/node-leases.test.js", title: "stay with the successor" },
  },
  {
    name: "holder-forgotten",
    flaw: "A replica forgets the holder when it unloads the partition",
    file: "paxos/acceptor",
    find: `stored && expandAcceptorRecord(stored);`,
    replace: `stored && { ...expandAcceptorRecord(stored), holder: undefined };`,
    suits,
  },
  {
    name: "any-epoch-counted",
    flaw: "A leader counts an acknowledgement under whichever epoch is supported",
    file: "paxos/read-leases",
    find: `return epoch === support.epoch ?`,
    replace: `return epoch === support.epoch || epoch > 0 ?`,
    suits,
  },
];
