/** Mutants of rule 18, and of the listings that are written together. */
const scenario = (title) => ({ file: "scenarios/creation.test.js", title });

export const mutants = [
  {
    name: "first-ballot-by-reading",
    flaw: "Reading its own listing gives a node the first ballot",
    file: "directory/name-resolver",
    find: `changed ? this.#partitions.handleCreated(info) : this.#partitions.handleInfo(info)`,
    replace: `this.#partitions.handleCreated(info)`,
    scenario: scenario("only reads its own listing"),
  },
  {
    name: "first-ballot-after-restart",
    flaw: "A later start of the creator takes the first ballot",
    patches: [
      {
        file: "paxos/paxos-node",
        find: `firstTermOf(host.view.office, host.self, host.boot)`,
        replace: `firstTermOf(host.view.office, host.self, host.view.office.boot)`,
      },
      {
        file: "partition/partition-replica",
        find: `    this.#replayLater();\n    const idleLeader`,
        replace: `    this.#replayLater();\n    if (info.view.office.boot < node.boot) this.context.soon(() => this.paxos.leadFirst());\n    const idleLeader`,
      },
    ],
    scenario: scenario("if the creator restarts"),
    caughtBy: /another start's/,
  },
  {
    name: "first-intent-not-counted",
    flaw: "Electors begin without the first intent",
    file: "paxos/first-leader",
    find: `intents: [{ ballot, intent }] }`,
    replace: `intents: [] }`,
    scenario: scenario("is fenced by the next election"),
  },
  {
    name: "first-ballot-no-floor",
    flaw: "Electors begin without the first ballot as their GC ballot",
    file: "paxos/first-leader",
    find: `floor: ballot,`,
    replace: `floor: noIntents.floor,`,
    scenario: scenario("leaves its electors no intent to collect"),
  },
  {
    name: "taken-name-counts-in-batch",
    flaw: "A listing that was not written shifts the ids of the others in its batch",
    file: "directory/new-listings",
    find: `if (isWritten[index]) revision++;`,
    replace: `revision++;`,
    scenario: scenario("each gets the id that its listing has"),
  },
];
