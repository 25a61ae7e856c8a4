/** Mutants of what the nodes' Redis ports tell each other. */
const scenario = (title) => ({ file: "scenarios/redis-ports.test.js", title });

export const mutants = [
  {
    name: "subscription-confirmed-early",
    flaw: "A subscription is confirmed before the other nodes know of it",
    file: "node/redis/port-table",
    find: "this.#peersBehind().length === 0",
    replace: "true",
    scenario: scenario("confirm a subscription only once"),
  },
  {
    name: "port-state-sent-once",
    flaw: "The state of a Redis port is not sent again to a node that has missed it",
    file: "node/redis/port-table",
    find: "this.#ticks % resendTicks === 0",
    replace: "false",
    scenario: scenario("while its zone was cut off"),
  },
];
