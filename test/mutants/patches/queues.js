const scenario = (title) => ({ file: "scenarios/queues.test.js", title });

export const mutants = [
  {
    name: "open-message-unnoted",
    flaw: "A replica does not note a slot with a message that it has stored and not applied",
    file: "kv/topics",
    find: `["enqueue", `,
    replace: `[`,
    scenario: scenario("has died before any follower knew"),
  },
  {
    name: "timer-waits-for-dead-leader",
    flaw: "No replica offers a due partition in place of its leader that is down",
    file: "node/topics/offers",
    find: `node === cluster.self || cluster.isUp(node)`,
    replace: `node === cluster.self || node === office.leader`,
    scenario: scenario("the leader of its unloaded partition has died"),
  },
  {
    name: "ack-by-id-alone",
    flaw: "An acknowledgement removes a later message of the same id",
    file: "kv/queues/evaluate",
    find: `if (state?.revision !== operation.revision) return`,
    replace: `if (!state) return`,
    scenario: scenario("count a message once"),
  },
  {
    name: "due-partitions-unfiltered",
    flaw: "A consumer is told of partitions to which its user has no right",
    file: "node/topics/consumers",
    find: ` && rightsForTopic(topic).every((right) => rights.allows(client, right, name))`,
    replace: ``,
    scenario: scenario("are told only of the partitions"),
  },
  {
    name: "restored-messages-unordered",
    flaw: "A restore stores messages without their order and totals, so they are never delivered",
    file: "kv/restore",
    find: `key.startsWith(queueKeyPrefix)`,
    replace: `key === queueKeyPrefix`,
    scenario: scenario("is in a backup"),
  },
];
