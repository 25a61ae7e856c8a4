/** Mutants of how large messages cross slow links (rule 23). */
const scenario = (title) => ({ file: "scenarios/slow-links.test.js", title });

export const mutants = [
  {
    name: "omitted-value-adopted-empty",
    flaw: "A candidate adopts a no-op in place of a value that every promise left out",
    file: "paxos/leader-election",
    find: `if (highest && !highest.value) return { holders: [...highest.holders] };`,
    replace: ``,
    scenario: scenario("is sent back in one promise to a candidate that lacks it"),
  },
  {
    name: "bulk-unpaced",
    flaw: "Bulk data is published as fast as it comes",
    file: "wire/bulk-queue",
    find: `this.#sentBytes - this.#crossedBytes < this.#window.bytes && `,
    replace: ``,
    scenario: scenario("crosses 20 Mbit/s once to each zone"),
  },
  {
    name: "move-leaves-replica-empty",
    flaw: "A move does not wait for a new replica that briefly seems to be down",
    file: "paxos/handoff",
    find: `return !nodesOf(this.intent).some(isMissing) ||`,
    replace: `return true ||`,
    scenario: scenario("has filled every replica that is up"),
  },
];
