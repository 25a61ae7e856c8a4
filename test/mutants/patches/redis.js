/** Mutants of Redis commands (rule 28). `../catalog.js` describes the fields. */
const scenario = (title) => ({ file: "scenarios/redis.test.js", title });

export const mutants = [
  {
    name: "redis-collection-unchecked",
    flaw: "A Redis command on several tags commits though a collection that it has read has changed",
    file: "gateway/redis/execution/several-partitions",
    find: `part.reads.set(headerKey, `,
    replace: `void (headerKey, `,
    scenario: scenario("between the fetch and the commit"),
  },
  {
    name: "redis-read-ignores-holds",
    flaw: "A Redis read does not wait for the keys of a prepared transaction",
    file: "partition/two-phase/held-reads",
    find: `...reads, ...writes]`,
    replace: `...reads]`,
    scenario: scenario("to every later read"),
  },
  {
    name: "redis-watch-misses-brief-key",
    flaw: "`WATCH` misses a key that has come and gone",
    file: "kv/redis/watches",
    find: `after < revision; pages++`,
    replace: `false; pages++`,
    scenario: scenario("a block on one tag"),
  },
  {
    name: "redis-reads-unconfirmed",
    flaw: "A pipeline's reads of several tags overlap, and count though a partition has changed meanwhile",
    file: "gateway/redis/execution/overlapping-reads",
    find: `revisionOf(answer) !== result.revision`,
    replace: `false`,
    scenario: scenario("an older state than the read before it"),
  },
  {
    name: "redis-new-read-counts-as-old",
    flaw: "A pipeline's read of a new value counts as run at the pipeline's start",
    file: "gateway/redis/execution/overlapping-reads",
    find: `since > (seenBefore[index] ?? 0)`,
    replace: `false`,
    scenario: scenario("an older state than the read before it"),
  },
  {
    name: "redis-change-unchecked",
    flaw: "A client's `change` is written whatever its rows are",
    file: "kv/redis/redis-state",
    find: `changeProblem(changes, this.keys)`,
    replace: `undefined`,
    scenario: { file: "kv/redis-changes.test.js", title: "malformed in itself" },
  },
  {
    name: "redis-rows-outlive-key",
    flaw: "The rows of a collection stay after its key has expired",
    file: "kv/redis/stored-keys",
    find: `this.#sweep(dropped);`,
    replace: ``,
    scenario: { file: "kv/redis.test.js", title: "a collection that is expired" },
  },
  {
    name: "redis-restore-reuses-id",
    flaw: "After a restore, a new collection gets the id of a restored one",
    file: "kv/redis/stored-keys",
    find: `totals.lastId = Math.max(totals.lastId, id);`,
    replace: ``,
    scenario: { file: "kv/redis.test.js", title: "a restore replaces those that are there" },
  },
];
