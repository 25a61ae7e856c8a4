import { tmpdir } from "node:os";
import { expect } from "chai";
import { loadClusterFile } from "#dist/cluster/file/load.js";
import { InvalidArgumentError } from "#dist/base/errors.js";
import { fullFile, parse, shippedFile } from "./samples.js";

const edit = (from, to) => fullFile.replace(from, to);
const aliasBomb = Array.from({ length: 12 }, (_, n) => `k${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`).join("\n");

const faults = [
  ["an unknown key", edit("localRttMs", "localRtt"), '9: the file has an unknown key "localRtt"; the keys are name,'],
  ["an unknown key in a zone", edit("nats:", "nat:"), '5: zones.tokyo has an unknown key "nat"'],
  ["an unknown key in a policy", edit("reads:", "read:"), '16: partitions[0] has an unknown key "read"'],
  ["the key __proto__", edit("localRttMs", "__proto__"), '9: the file has an unknown key "__proto__"'],
  ["a key that is repeated", `${fullFile}name: other\n`, '20: "name" appears twice, first on line 1'],
  ["a zone that is repeated", edit("  virginia:", "  california:"), '4: "california" appears twice, first on line 3'],
  ["a node that is repeated", edit("ash", "tokyo-2"), '5: node "tokyo-2" appears twice, first on line 4'],
  ["a node named as a zone", edit("ash", "california"), '4: node "california" has the name of zone "california"'],
  ["names that differ only in case", edit("ash", "Birch"), '4: node "birch" has the name of node "Birch"'],
  ["a bad node name", edit("birch", "a.b"), "4: zones.virginia.nodes[1] must be a name of up to 63"],
  ["a bad zone name", edit("  tokyo:", "  new york:"), '5: zones names a zone "new york"'],
  ["a zone name too long for its nodes", fullFile.replaceAll("tokyo", "t".repeat(63)), '5: node "ttt'],
  ["no name", edit("name: demo", ""), "2: name is missing"],
  ["no zones", "name: a\nzones: {}", "2: zones is empty"],
  [
    "no nodes",
    edit("nodes: 3", "nodes: 0"),
    '3: zones.california.nodes must be a count from 1 to 100 or a list of names, not "0"',
  ],
  ["a bare count", edit("{ nodes: 3 }", "3"), "3: zones.california must be a mapping such as { nodes: 3 }"],
  ["a server that is not NATS", edit("nats://", "http://"), "5: zones.tokyo.nats[0] must be a URL such as"],
  ["a missing round-trip time", edit(", tokyo: 113", ""), '7: no round-trip time between "california" and "tokyo"'],
  [
    "two round-trip times",
    edit("172.5", "172.5, california: 99"),
    '8: the round trip between "california" and "tokyo" is 99 here and 113 on line 7',
  ],
  ["a round trip to itself", edit("172.5", "172.5, tokyo: 2"), '8: the round trip from "tokyo" to itself must be 0'],
  ["a round trip to nowhere", edit("172.5", "172.5, paris: 2"), '8: there is no zone "paris"'],
  ["a negative time", edit("62", "-62"), "7: rttMs.california.virginia must be a number of milliseconds"],
  ["a time with a unit", edit("62", "62ms"), "7: rttMs.california.virginia must be a number of milliseconds"],
  ["a decimal comma", edit("172.5", "172,5"), "8: rttMs.tokyo.5 is missing"],
  [
    "zones too small for a policy",
    edit("nodeFailures: 1", "nodeFailures: 2"),
    '12: zone "california" has 3 nodes; nodeFailures: 2 needs 5',
  ],
  ["too few zones for a policy", edit("zoneFailures: 1", "zoneFailures: 2"), "13: zoneFailures: 2 needs 5 zones"],
  ["an unknown mirror", edit("mirrors: []", "mirrors: [paris]"), '18: there is no zone "paris"'],
  ["a zone twice in a policy", edit("[california,", "[tokyo,"), '17: zones lists "tokyo" twice'],
  ["an unknown mode", edit("delegate", "raft"), "14: partitions[0].election must be one of leader-zone, delegate,"],
  ["a policy without match", edit('match: "*"', "reads: lease"), "19: partitions[1].match is missing"],
  ["a pattern read as an alias", edit('"*"', "*-eu"), '19: "*-eu" is an alias with no anchor'],
  ["curly quotes", edit('"*"', "“a*”"), '19: "“a*”" is in curly quotes'],
  ["a tab", edit("  virginia", "\tvirginia"), "4: this line is indented with a tab"],
  ["a no-break space", edit("name: ", "name:\u00a0"), "1: this line holds a no-break or wide space"],
  ["a second document", `${fullFile}---\nname: b`, "20: a second document starts here"],
  ["JSON that is cut short", '{\n"name": "a",\n"zones": {\n', "3: not valid YAML or JSON"],
  ["nothing but a comment", "# to do\n", "1: the file is empty"],
  ["Latin-1", Buffer.from("name: a\r\n\r\n# Zürich\r\n", "latin1"), "3: this line is not valid UTF-8"],
  ["UTF-16 that is cut short", Buffer.from("a: b\nc", "utf16le").subarray(0, -1), "2: this line is not valid UTF-16LE"],
  ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), "1: this line holds a NUL"],
  ["more than 1 MiB", fullFile + "#".repeat(2 ** 20), "1: the file is larger than the 1 MiB"],
  ["aliases that multiply", `k0: &a0 x\n${aliasBomb}`, "1: the file's aliases or nesting cannot be followed"],
  ["endless nesting", `\n${"[".repeat(500_000)}`, "2: this is nested too deeply"],
];

describe("a cluster file is refused, with the line and the cause,", () => {
  for (const [fault, content, message] of faults) {
    it(`for ${fault}`, () => expect(() => parse(content)).to.throw(InvalidArgumentError, `eu.yaml:${message}`));
  }

  it("without the password of a bad URL", () => {
    expect(() => parse(edit("nats://", "http://me:secret@"))).to.throw(InvalidArgumentError, /^(?!.*secret)/);
  });

  it("or with the path, if it cannot be read", () => {
    expect(() => loadClusterFile(shippedFile("none"))).to.throw(
      InvalidArgumentError,
      "none.yaml: there is no such file",
    );
    expect(() => loadClusterFile(tmpdir())).to.throw(InvalidArgumentError, "this is a directory");
  });
});
