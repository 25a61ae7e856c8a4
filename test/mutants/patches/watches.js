/** Mutants of watches that start at or beyond the partition's revision. */
export const mutants = [
  {
    name: "watch-ahead-is-held",
    flaw: "A watch from a revision that the partition has not reached gets no answer",
    file: "partition/data/watches",
    find: "if (after > revision) {",
    replace: "if (false) {",
    scenario: { file: "scenarios/watches.test.js", title: "gets the answer `compacted`" },
  },
  {
    name: "current-watch-called-ahead",
    flaw: "A watcher that has seen every change is told that it is ahead",
    file: "partition/data/watches",
    find: `if (after > revision) {
      call.answer({ type: "compacted", floor: revision });`,
    replace: `if (after >= revision && after > 0) {
      call.answer({ type: "compacted", floor: revision - 1 });`,
    caughtBy: /wrongly told that it is ahead/,
  },
];
