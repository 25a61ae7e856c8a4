import { expect } from "chai";
import { editDifferences, memberDifferences, summarizeDifferences } from "#dist/cluster/file/differences.js";
import { parseClusterFile } from "#dist/cluster/file/load.js";
import { Topology, zonesOf } from "#dist/cluster/topology.js";

const [eu, bank] = [
  { match: "eu/*", zones: ["a", "b"] },
  { match: "bank/*", reads: "quorum" },
];
const base = {
  name: "c",
  zones: { a: { nodes: 2 }, b: { nodes: 1 } },
  rttMs: { a: { b: 50 } },
  partitions: [eu, bank],
};
const configWith = (changes) => parseClusterFile(Buffer.from(JSON.stringify({ ...base, ...changes })), "file");
const threeZones = { zones: { ...base.zones, c: { nodes: 1 } }, rttMs: { a: { b: 50, c: 9 }, b: { c: 9 } } };

describe("an edit of a node's cluster file", () => {
  const differencesAfter = (changes) => editDifferences(configWith(changes), configWith({}), "a");

  it("is no difference if the node would behave the same", () => {
    const same = [
      {
        zones: { b: { nodes: ["b-1"], nats: "nats://b.example" }, a: { nodes: ["a-2", "a-1"] } },
        rttMs: { b: { a: 50 } },
      },
      { partitions: [{ ...eu, zones: ["b", "a"] }, bank, { match: "eu/*" }], repairAfterMs: 300_000 },
      threeZones,
    ];
    expect(same.flatMap(differencesAfter)).to.deep.equal([]);
  });

  for (const [changes, difference] of [
    [{ name: "d" }, "the cluster's name is d in the file, and c at the node"],
    [{ partitions: [eu] }, 'the rule for "bank/*" is missing in the file, and { reads: quorum } at the node'],
    [{ partitions: [{ match: "eu/*" }, bank] }, "is the default policy in the file, and { zones: [a, b] } at the node"],
    [{ partitions: [bank, eu] }, 'the order of the rules differs: number 1 is "bank/*" in the file'],
    [{ rttMs: { a: { b: 5 } } }, "between a and b is 5 ms in the file, and 50 ms at the node"],
    [{ repairAfterMs: "never" }, "repairAfterMs is never in the file, and 300000 at the node"],
    [{ localRttMs: 2 }, "localRttMs is 2 in the file"],
    [
      { zones: { ...base.zones, a: { nodes: 2, nats: "nats://a.example" } } },
      "the NATS servers of zone a have changed",
    ],
  ]) {
    it(`is named as: ${difference}`, () => {
      expect(differencesAfter(changes)).to.have.length(1);
      expect(differencesAfter(changes)[0]).to.include(difference);
    });
  }

  it("is summarized in a few lines, however much has changed", () => {
    const partitions = Array.from({ length: 300 }, (_, index) => ({ match: `${index}`.padEnd(500, "x") }));
    const lines = summarizeDifferences(differencesAfter({ partitions }));
    expect([lines.length, lines.at(-1)]).to.deep.equal([6, "and 297 more"]);
    expect(lines.join().length).to.be.below(1000);
  });
});

describe("a cluster file's nodes", () => {
  const membersOf = (changes, marks = []) =>
    new Topology(
      zonesOf(configWith(changes)).map((zone) => ({ ...zone, nodes: zone.nodes.map((node) => `${node}#1`), marks })),
    );

  it("are compared with the members both ways", () => {
    const moved = configWith({ zones: { a: { nodes: ["a-1", "b-1"] }, b: { nodes: ["new"] } } });
    expect(memberDifferences(moved, membersOf({}))).to.deep.equal([
      "b-1 is in zone a in the file, and in zone b in the cluster",
      "new is in the file, but is not a member",
      "a-2 is a member, but is not in the file",
    ]);
    expect(memberDifferences(configWith(threeZones), membersOf({}))).to.deep.equal([
      "zone c is in the file, but not in the cluster",
    ]);
    expect(memberDifferences(configWith({}), membersOf(threeZones))).to.deep.equal([
      "zone c is in the cluster, but not in the file",
    ]);
  });

  it("may have a member that is leaving or lost, or lack it", () => {
    for (const mark of ["leaving", "lost"]) {
      const members = membersOf(threeZones, [["c-1#1", mark]]);
      for (const changes of [{}, threeZones]) expect(memberDifferences(configWith(changes), members)).to.deep.equal([]);
    }
  });
});
