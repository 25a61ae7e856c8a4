/** Mutants of the budget for background work (rule 22), and of the checks on a data directory's files. */

export const mutants = [
  {
    name: "range-removed-at-once",
    flaw: "A deleted partition's rows are all removed in one turn of the event loop",
    file: "storage/range-deleter",
    find: `(value?.length ?? 0));
      if (budget.isSpent) return false;`,
    replace: `(value?.length ?? 0));`,
    scenario: { file: "scenarios/neighbours.test.js", title: "while the large one is deleted" },
    caughtBy: /rows in one turn/,
  },
  {
    name: "journal-chain-unchecked",
    flaw: "A node starts although a commit is missing between its journal's files",
    file: "storage/journal/recovery",
    find: `if (previous !== last) {`,
    replace: `if (false) {`,
    scenario: { file: "storage/mismatched-files.test.js", title: "format 2 wrote is refused if a sector" },
  },
];
