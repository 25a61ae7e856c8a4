/** Mutants of the rows of Redis's collections (rule 28). `../catalog.js` describes the fields. */
export const mutants = [
  {
    name: "tree-keeps-removed-first-item",
    flaw: "A sorted tree still guides its searches by an element that has been removed",
    file: "kv/redis/collections/counted-tree",
    find: ` && (at > 0 || !this.#isSorted)`,
    replace: ``,
    scenario: { file: "kv/counted-tree.test.js", title: "finds the rank of any item" },
  },
  {
    name: "tree-leaks-row",
    flaw: "A tree that loses a level leaves a row behind",
    file: "kv/redis/collections/counted-tree",
    find: `nodes.setItems(child, []);`,
    replace: ``,
    scenario: { file: "kv/counted-tree.test.js", title: "acts as an array" },
  },
];
