/** Mutants of the batches between nodes, and of their acknowledgements. */
const scenario = (title) => ({ file: "scenarios/batches.test.js", title });

export const mutants = [
  {
    name: "batch-acknowledged-before-sync",
    flaw: "A batch is acknowledged before its slots are on disk",
    file: "node/transport/batch-receiver",
    find: `store.afterSync(open.position,`,
    replace: `store.afterSync(0,`,
    scenario: scenario("only once its slots are synced"),
  },
  {
    name: "batch-waits-for-last-entry",
    flaw: "A batch's acknowledgement waits only for the writes of its last entry",
    file: "node/transport/batch-receiver",
    find: `open.position = Math.max(open.position, position);`,
    replace: `open.position = position;`,
    scenario: scenario("only once its slots are synced"),
  },
  {
    name: "own-slot-counted-before-sync",
    flaw: "A leader counts its own acknowledgement after the sync of an earlier commit",
    file: "node/turn",
    find: `if (own.commit <= commit)`,
    replace: `if (true)`,
    scenario: { file: "node/turn.test.js", title: "only after the sync of its own commit" },
  },
  {
    name: "exception-left-out",
    flaw: "An entry of a batch counts as acknowledged though its acceptor has not said so",
    file: "node/transport/batch-receiver",
    find: `if (open.unanswered === entry) exceptions.push(index);`,
    replace: `if (open.unanswered === entry && index === 0) exceptions.push(index);`,
    scenario: scenario("counts no entry that"),
    caughtBy: /no acceptor has given/,
  },
  {
    name: "epochs-merged-in-batch",
    flaw: "An acknowledgement names its last epoch for all the entries of its batch",
    file: "node/transport/batch-receiver",
    find: `if (open.hasLease && open.acknowledgement.epoch !== accepted.epoch) return false;`,
    replace: ``,
    scenario: { file: "wire/batch.test.js", title: "name another epoch" },
  },
  {
    name: "exception-ignored",
    flaw: "A leader takes the exceptions of an acknowledgement for usual answers",
    file: "node/transport/batch-receiver",
    find: `if (passed < exceptions.length && exceptions[passed] === index) passed++;`,
    replace: `if (false) passed++;`,
    scenario: scenario("counts no entry that"),
  },
];
