/** Mutants of the shared log, which holds the recent slots of all partitions. */
const model = { file: "storage/shared-log.test.js", title: "keeps each partition's latest slots" };

export const mutants = [
  {
    name: "open-slot-dropped-with-segment",
    flaw: "A slot that is still needed is lost when its segment of the shared log is removed",
    file: "storage/log/shared-log",
    find: `slots.copyToRow(slot, position)`,
    replace: `0`,
    scenario: model,
  },
  {
    name: "replaced-slot-leaves-index",
    flaw: "A slot's later value is lost when the segment with its earlier one is removed",
    file: "storage/log/partition-slots",
    find: `if (this.#positionOf(slot) !== position) return;`,
    replace: `if (this.#positionOf(slot) === absent) return;`,
    scenario: model,
  },
  {
    name: "deferred-slots-left-out",
    flaw: "A follower's checkpoint and its other steps do not first apply the slots that it has deferred",
    file: "paxos/log",
    find: `if (this.#deferredThrough > this.#applied) this.#applyThrough(this.#deferredThrough, Infinity);`,
    replace: ``,
  },
  {
    name: "slot-acknowledged-before-segment",
    flaw: "An acceptor's answer does not wait for the segment that holds the slot",
    file: "partition/partition-storage",
    find: `this.#slots.put(slot, ballot, chosen, value);\n    this.#afterWrite();`,
    replace: `this.#slots.put(slot, ballot, chosen, value);`,
  },
];
