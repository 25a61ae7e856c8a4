/** Mutants that show only when a node has two roles at once. */
export const mutants = [
  {
    name: "leader-acts-as-learner",
    flaw: "An elected mirror installs its old leader's snapshot, and reads the replaced state",
    patches: [
      {
        file: "paxos/paxos-node",
        find: `if (this.leader) return;`,
        replace: ``,
      },
      { file: "paxos/paxos-node", find: ` || leader.machine !== this.log.machine`, replace: `` },
    ],
    caughtBy: /a leader serves the state that its log applies to/,
    scenario: { file: "scenarios/stale-state.test.js", title: "goes on reading" },
  },
];
