/** Mutants of change feeds. */
const scenario = (title) => ({ file: "scenarios/feeds.test.js", title });

export const mutants = [
  {
    name: "feed-backlog-trimmed",
    flaw: "The history drops changes that a feed has yet to deliver, within the feed's bound",
    file: "kv/history",
    find: `position.after < oldest.revision && restBytes < backlogBytes`,
    replace: `false`,
    scenario: scenario("keeps its backlog beyond the history"),
  },
  {
    name: "feed-open-slot-not-noted",
    flaw: "A follower does not note a write for a feed until it hears that the write is chosen",
    file: "partition/data/topic-timer",
    find: `return this.#caughtUpFeeds === "some";`,
    replace: `return false;`,
    scenario: scenario("whose leader died"),
    caughtBy: /in the feed/,
  },
  {
    name: "feed-skips-missed-writes",
    flaw: "A leader that hears of a feed late leaves out what it has written meanwhile",
    file: "kv/feeds/cursors",
    find: `if (!hasMissedWrites(head, feed)) return`,
    replace: `if (true) return`,
    scenario: scenario("a zone that was cut off"),
    caughtBy: /in the feed/,
  },
  {
    name: "feed-overtakes-deletion",
    flaw: "A new partition's batches do not wait for the deletion of the earlier one of its name",
    file: "node/feeds/partition-source",
    find: `notices.every((notice) => notice.id === id)`,
    replace: `true`,
    scenario: scenario("before the next partition of the name"),
  },
  {
    name: "feed-keeps-erased-values",
    flaw: "An erasure leaves the changes that a node has kept for a feed",
    file: "node/erasure/erasures",
    find: `this.#options.eraseKeptChanges(name);`,
    replace: ``,
    scenario: scenario("an erased partition's values"),
  },
];
