/** Mutants of placement on machines, and of a restart. */
export const mutants = [
  {
    name: "kept-replicas-share-a-machine",
    flaw: "The replicas that a partition already has are kept, though two are on one machine",
    file: "cluster/placement",
    find: "this.#topology.spreadOverMachines(preferred)",
    replace: "preferred",
    scenario: { file: "scenarios/machines.test.js", title: "spread once it has enough" },
  },
  {
    name: "machines-lost-in-a-change",
    flaw: "The end of a change of the members forgets the nodes' machines",
    file: "cluster/membership",
    find: "(node) => topology.machineOf(node)",
    replace: "() => undefined",
    scenario: { file: "scenarios/machines.test.js", title: "when nodes are added" },
  },
  {
    name: "idle-copies-not-counted",
    flaw: "Idle partitions are left out of the count of those that are short of a current copy",
    file: "node/partitions/stats",
    find: "sum + idleBehind(node)",
    replace: "sum",
    scenario: { file: "scenarios/restarts.test.js", title: "are current, at version 2" },
  },
];
