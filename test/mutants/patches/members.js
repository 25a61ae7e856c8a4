/** Mutants of the sweeps in a change of the members, of calling one off, and of the pacing of moves. */
const sweeps = (title) => ({ file: "scenarios/sweeps.test.js", title });
const paced = (title) => ({ file: "scenarios/paced-work.test.js", title });

export const mutants = [
  {
    name: "sweeps-trusted",
    flaw: "A membership change ends once the nodes have swept, though a listing is not marked",
    file: "node/membership/rebalancer",
    find: `isConformed(listing, epoch)`,
    replace: `isConformed(listing, 0)`,
    scenario: sweeps("of which no node has anything"),
  },
  {
    name: "called-off-change-succeeds",
    flaw: "The command that waits for a change which was called off says that its node can be switched off",
    file: "admin/progress",
    find: `(membership?.calledOff ?? 0) > epoch`,
    replace: `false`,
    scenario: sweeps("fails the command that waits"),
  },
  {
    name: "staying-node-keeps-copy",
    flaw: "A partition forgets the copy at a leaving node that is down, though the change can be called off",
    file: "partition/placement/reconciler",
    find: `membership.revocable?.includes(node) === true`,
    replace: `false`,
    scenario: sweeps("drop the copies that have moved away one by one"),
  },
  {
    name: "older-command-misled",
    flaw: "A change can be called off while a command of version 1 waits for it, which then says that its node can be switched off",
    file: "node/membership/older-commands",
    find: `delete membership.revocable;`,
    replace: ``,
    scenario: sweeps("an older command has added"),
  },
  {
    name: "any-move-closes-electorate",
    flaw: "A move of the electorate counts as closing it, though it carries an intent with a node that is leaving",
    file: "partition/placement/electorate-closure",
    find: `this.#check(declared, topology, this.#context.view)`,
    replace: `this.#check({ intents: [] }, topology, this.#context.view)`,
    scenario: { file: "scenarios/members.test.js", title: "a move of the Leader Zone carries along" },
  },
  {
    name: "crowd-moves-at-once",
    flaw: "Moves that follow users are not charged to the budget for background work",
    file: "partition/placement/following",
    find: `const moveCostMs = 18;`,
    replace: `const moveCostMs = 0;`,
    scenario: paced("one after another"),
  },
];
