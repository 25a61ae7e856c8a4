export const mutants = [
  {
    name: "watch-ahead-is-held",
    flaw: "A watch after a revision that the partition has not reached is held in silence.",
    file: "partition/data/watches",
    find: "if (after > revision) {",
    replace: "if (false) {",
    scenario: { file: "scenarios/watches.test.js", title: "gets the answer `compacted`" },
  },
  {
    name: "watch-level-is-ahead",
    flaw: "A watcher that has seen every change is told that it is ahead.",
    file: "partition/data/watches",
    find: `if (after > revision) {
      call.answer({ type: "compacted", floor: revision });`,
    replace: `if (after >= revision && after > 0) {
      call.answer({ type: "compacted", floor: revision - 1 });`,
    caughtBy: /wrongly told that it is ahead/,
  },
];
