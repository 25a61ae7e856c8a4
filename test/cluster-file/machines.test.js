import { expect } from "chai";
import { editDifferences } from "#dist/cluster/file/differences.js";
import { parseClusterFile } from "#dist/cluster/file/load.js";

const fileWith = (machines, nodes = 4) =>
  parseClusterFile(Buffer.from(`name: x\nzones:\n  a:\n    nodes: ${nodes}\n    machines: ${machines}\n`), "c.yaml");
const machinesIn = (...given) => Object.fromEntries(fileWith(...given).zones[0].machines ?? []);

describe("the machines in a cluster file", () => {
  it("are dealt out in turn for a count", () => {
    expect(machinesIn(3)).to.deep.equal({ "a-1": "a.1", "a-2": "a.2", "a-3": "a.3", "a-4": "a.1" });
  });

  it("may be listed by name, in any letter case, and may be left out", () => {
    expect(machinesIn("{ Rack.7: [a-1, a-3], rack.7: a-2 }")).to.deep.equal({
      "a-1": "rack.7",
      "a-2": "rack.7",
      "a-3": "rack.7",
    });
    expect(machinesIn("")).to.deep.equal({});
  });

  const faults = {
    0: "zones.a.machines must be a count from 1 to 100 or a mapping",
    5: 'zone "a" has 4 nodes for 5 machines',
    "[x, y]": "not a list",
    "{ x: [a-1, b-1] }": 'zone "a" has no node "b-1"',
    "{ x: [a-1], y: [a-1] }": 'node "a-1" is on machine "x" already',
    '{ "x y": [a-1] }': 'zones.a.machines names a machine "x y"',
    "{ x: }": "zones.a.machines.x is missing",
  };
  for (const [machines, cause] of Object.entries(faults))
    it(`are refused as ${machines}, with the line and the cause`, () => {
      expect(() => fileWith(machines))
        .to.throw(/^c\.yaml:5: /)
        .with.property("message")
        .that.includes(cause);
    });

  it("count as an edit only at the node whose machine has changed", () => {
    const differencesAt = (node) => editDifferences(fileWith(3, 5), fileWith(2), "a", node);
    expect(differencesAt("a-2")).to.deep.equal([]);
    expect(differencesAt("a-3")).to.deep.equal(["the machine of a-3 is a.3 in the file, and a.1 at the node"]);
  });
});
