import { expect } from "chai";
import { parse as parseYaml } from "yaml";
import { loadClusterFile } from "#dist/cluster/file/load.js";
import { fullFile, parse, shippedFile } from "./samples.js";

describe("cluster file", () => {
  it("spells out its short forms", () => {
    const config = parse(fullFile);
    expect(config).to.include({ name: "demo", localRttMs: 10 });
    expect(config.zones).to.deep.equal([
      { name: "california", nodes: ["california-1", "california-2", "california-3"], nats: [] },
      { name: "virginia", nodes: ["ash", "birch", "cedar"], nats: [] },
      { name: "tokyo", nodes: ["tokyo-1", "tokyo-2", "tokyo-3"], nats: ["nats://nats.tokyo.example:4222"] },
    ]);
    expect([...config.rttMs.values()].map((row) => [...row.values()])).to.deep.equal([
      [0, 62, 113],
      [62, 0, 172.5],
      [113, 172.5, 0],
    ]);
    expect(config.partitions).to.deep.equal(parseYaml(fullFile).partitions);
  });

  const utf16 = (text) => Buffer.from(text, "utf16le");
  const json = JSON.stringify(parseYaml(fullFile), null, "\t");
  const forms = {
    "with a byte-order mark": `\ufeff${fullFile}`,
    "with CRLF": fullFile.replaceAll("\n", "\r\n"),
    "with CR": fullFile.replaceAll("\n", "\r"),
    "in UTF-16LE": utf16(`\ufeff${fullFile}`),
    "in UTF-16BE": utf16(`\ufeff${fullFile}`).swap16(),
    "in UTF-16LE without a mark": utf16(fullFile),
    "in UTF-16BE without a mark": utf16(fullFile).swap16(),
    "as JSON": json,
    "as JSON from PowerShell": utf16(`\ufeff${json.replaceAll("\n", "\r\n")}`),
    "with a number in quotes": fullFile.replace("nodes: 3", 'nodes: "3"'),
    "with one server outside a list": fullFile.replace(/\[("nats.*")\]/, "$1"),
    "with a time given both ways": fullFile.replace(
      "{ virginia: 172.5",
      "{ tokyo: 0, california: 113, virginia: 172.5",
    ),
    "with an anchor and a merge": fullFile.replace("{ nodes: 3 }", "&z { nodes: 3 }").replace("nodes: 3,", "<<: *z,"),
  };
  for (const [form, content] of Object.entries(forms)) {
    it(`is the same ${form}`, () => expect(parse(content)).to.deep.equal(parse(fullFile)));
  }

  it("keeps names that look like numbers or words of the language, in the file's order", () => {
    const config = parse(`name: 1e3
zones: { "20": { nodes: [007, true] }, 3: { nodes: 1 }, constructor: { nodes: 1 } }
rttMs: { 20: { 3: 1, constructor: 2 }, 3: { constructor: 3 } }`);
    expect(config.name).to.equal("1e3");
    expect(config.zones.map((zone) => zone.name)).to.deep.equal(["20", "3", "constructor"]);
    expect(config.zones[0].nodes).to.deep.equal(["007", "true"]);
  });

  it("takes a key with nothing after it as left out", () => {
    const config = parse("name: a\nzones:\n  b: { nodes: 1 }\nrttMs:\nlocalRttMs: null\npartitions:\n");
    expect(config).to.deep.include({ localRttMs: 0, partitions: [] });
  });

  it("ships one zone, three zones, and the paper's seven", () => {
    const [one, three, paper] = ["one", "three", "paper"].map((name) => loadClusterFile(shippedFile(name)));
    expect(one.zones).to.have.length(1);
    expect(three.zones.map((zone) => zone.name)).to.deep.equal(["california", "virginia", "tokyo"]);
    expect(paper.zones.flatMap((zone) => zone.nodes)).to.have.length(21);
    expect(paper.localRttMs).to.equal(10);
    expect([...paper.rttMs.get("mumbai").values()]).to.deep.equal([249, 221, 182, 124, 120, 58, 0]);
    for (const [from, row] of three.rttMs) {
      for (const [to, ms] of row) expect(paper.rttMs.get(from).get(to)).to.equal(ms);
    }
  });
});

describe("the cluster file's time for self-repair", () => {
  const timeIn = (line) => parse(`name: a\nzones:\n  b: { nodes: 1 }\n${line}`).repairAfterMs;

  it("is five minutes, a number of milliseconds, or never", () => {
    expect(["", "repairAfterMs: 60000", "repairAfterMs: never"].map(timeIn)).to.deep.equal([300_000, 60_000, Infinity]);
    for (const bad of ["5m", "300", "-1"])
      expect(() => timeIn(`repairAfterMs: ${bad}`)).to.throw(`from 1000 up, or "never", not "${bad}"`);
  });
});
