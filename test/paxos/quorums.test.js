import { expect } from "chai";
import fc from "fast-check";
import * as quorums from "#dist/paxos/quorums.js";
import { arrayOfLength, checkProperty } from "../support/property.js";

const { intentSchema, isElectorateQuorum, isFenceQuorum, isWriteQuorum, nodesOf, quorumRttMs, quorumValue } = quorums;

/** Groups may differ in size. With at most nine nodes, every set of them can be tried. */
const shapes = [[1], [2], [3], [4], [5], [7], [1, 1], [2, 3], [3, 3], [4, 5], [1, 1, 1], [1, 3, 5], [2, 3, 4]];
shapes.push([3, 3, 3], [2, 2, 2, 2], [1, 1, 1, 1, 1], [1, 2, 1, 3, 2]);

const groupings = shapes.map((sizes) => sizes.map((length, g) => Array.from({ length }, (_, n) => `${g}-${n}`)));
const upFromOne = (length) => Array.from({ length }, (_, index) => index + 1);
const intents = groupings.flatMap((groups) =>
  upFromOne(groups.length).flatMap((groupsNeeded) =>
    upFromOne(Math.min(...groups.map(({ length }) => length))).map((nodesNeeded) => ({
      groups,
      groupsNeeded,
      nodesNeeded,
    })),
  ),
);

/** Every set of the nodes, as a bit mask and as a test of membership. */
function setsOf(holder) {
  const nodes = nodesOf(holder);
  return Array.from({ length: 2 ** nodes.length }, (_, mask) => ({
    mask,
    has: (node) => (mask & (1 << nodes.indexOf(node))) !== 0,
  }));
}

const meetsAll = (set, others) => others.every(({ mask }) => (mask & set.mask) !== 0);

describe("the quorum algebra (sections 4.2 and 4.3)", () => {
  it("counts a write quorum as enough nodes in each of enough groups", () => {
    const intent = { groups: ["abc", "def", "ghi"].map((names) => [...names]), groupsNeeded: 2, nodesNeeded: 2 };
    const counts = (names) => isWriteQuorum(intent, (node) => names.includes(node));
    expect(["abde", "efgi", "abcdg", "abdxy", ""].map(counts)).to.deep.equal([true, true, false, false, false]);
  });

  it("takes as a fence exactly the sets that meet every write quorum", () => {
    for (const intent of intents) {
      const sets = setsOf(intent);
      const writes = sets.filter(({ has }) => isWriteQuorum(intent, has));
      const wrong = sets.filter((set) => isFenceQuorum(intent, set.has) !== meetsAll(set, writes));
      expect(writes).to.include(sets.at(-1));
      expect(wrong, JSON.stringify(intent)).to.deep.equal([]);
    }
  });

  it("makes any two quorums of an electorate meet, and at odd sizes asks for no more than that", () => {
    for (const groups of groupings) {
      const electorate = { generation: 0, groups };
      const sets = setsOf(electorate);
      const accepted = sets.filter(({ has }) => isElectorateQuorum(electorate, has));
      const meeting = sets.filter((set) => meetsAll(set, accepted));
      const name = JSON.stringify(groups);
      expect(accepted, name).to.include(sets.at(-1));
      expect(meeting, name).to.include.members(accepted);
      const isOdd = [groups, ...groups].every(({ length }) => length % 2 === 1);
      if (isOdd) expect(meeting, name).to.have.length(accepted.length);
    }
  });

  it("finds the value and the round trip of the best write quorum, as brute force does", () => {
    const anyValue = fc.constantFrom(-Infinity, 1, 2, 9, 10, 11, 100, Infinity);
    for (const intent of intents) {
      const nodes = nodesOf(intent);
      const writes = setsOf(intent)
        .filter(({ has }) => isWriteQuorum(intent, has))
        .map(({ has }) => nodes.filter(has));
      const property = fc.property(arrayOfLength(nodes.length, anyValue), (values) => {
        const valueOf = (node) => values[nodes.indexOf(node)];
        const best = (outer, inner) => outer(...writes.map((quorum) => inner(...quorum.map(valueOf))));
        expect(quorumValue(intent, valueOf), JSON.stringify(intent)).to.equal(best(Math.max, Math.min));
        expect(quorumRttMs(intent, valueOf), JSON.stringify(intent)).to.equal(best(Math.min, Math.max));
      });
      checkProperty(10, property, { seed: intents.indexOf(intent) });
    }
  });

  it("tells intents apart by their groups and their rule", () => {
    for (const intent of intents) {
      const copy = structuredClone(intent);
      expect(intents.filter((other) => quorums.isSameIntent(copy, other))).to.deep.equal([intent]);
    }
  });

  it("parses only intents that can have a write quorum", () => {
    const fits = (intent) => intentSchema.safeParse(intent).success;
    const flaws = [{ groups: [] }, { groups: [[]] }, { groupsNeeded: 0 }, { groupsNeeded: 2 }, { nodesNeeded: 2 }];
    expect(intents.every(fits)).to.equal(true);
    expect(flaws.filter((flaw) => fits({ ...intents[0], ...flaw }))).to.deep.equal([]);
  });
});
