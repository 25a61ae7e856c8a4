import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { expectRefusal, useCommandLine } from "./dpaxos.js";

describe("dpaxos import and export", () => {
  const cli = useCommandLine();
  const valueOf = async (name, key = "k") => (await cli.client.partition(name).get(key))?.text();
  const linesOf = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join("");
  let dir;

  function fileWith(name, content) {
    writeFileSync(join(dir, name), content);
    return join(dir, name);
  }

  before(() => (dir = mkdtempSync(join(tmpdir(), "dpaxos-"))));
  after(() => rmSync(dir, { recursive: true }));

  it("put a spreadsheet's rows into their zones, the last row of a key winning, as a dry run has predicted", async () => {
    const rows = [
      "Partition;Key;Value;TTL ms;Zone;Note",
      "in:1;k;first;;",
      "in:2;k;a,b;60000;Tokyo",
      ";;;;",
      "in:1;k;été;;",
    ];
    const file = fileWith("sheet.csv", Buffer.from(`\ufeff${rows.join("\r\n")}\r\n`, "utf16le"));
    expect(await cli.json(["import", file, "--dry-run"])).to.deep.equal({
      records: 3,
      zonesChecked: true,
      ignored: ["Note"],
    });
    expect(await valueOf("in:1")).to.equal(undefined);
    expect(await cli.text(["import", file])).to.equal("Imported 3 records.\n");
    expect([await valueOf("in:1"), await valueOf("in:2")]).to.deep.equal(["été", "a,b"]);
    expect(await cli.json(["partition", "show", "in:2"])).to.include({ zone: "tokyo" });
    expect(existsSync(`${file}.progress`)).to.equal(false);
  });

  it("write nothing of a file with a bad record or an unknown zone, and name its line", async () => {
    const bad = fileWith("bad.csv", 'partition,key,value\nbad:1,k,"two\nlines"\nbad:1,,v\n');
    expectRefusal(await cli.run(["import", bad]), 2, "bad.csv:4: a key is empty");
    const far = fileWith("far.csv", "partition,key,value,zone\nbad:1,k,v,\nbad:2,k,v,mars\n");
    for (const flags of [[], ["--dry-run"]])
      expectRefusal(await cli.run(["import", far, ...flags]), 2, 'far.csv:3: there is no zone "mars"');
    expect(await valueOf("bad:1")).to.equal(undefined);
    expect(await cli.json(["import", far, "--map", "mars=california"])).to.include({ imported: 2 });
  });

  it("give back the same export after importing it, in both formats and through pipes", async () => {
    const records = [
      { partition: "out:=1", key: "@k", value: "=1+1" },
      { partition: "out:a", key: "binary", valueBase64: "+/8A" },
      { partition: "out:a", key: "empty", value: "" },
      { partition: "out:b", key: "large", value: "x".repeat(300_000) },
      { partition: "out:c", key: "k", value: 'a "b",\r\nc' },
    ].map((record) => ({ ...record, zone: "california" }));
    await cli.text(["import", "-"], { input: linesOf(records) });
    const csv = join(dir, "out.csv");
    expect(await cli.json(["export", csv, "--prefix", "out:"])).to.include({ partitions: 4, records: 5 });
    for (const name of new Set(records.map(({ partition }) => partition))) await cli.client.partition(name).destroy();
    await cli.text(["import", csv]);
    expect(await cli.text(["export", "-", "--prefix", "out:"])).to.equal(linesOf(records));
    expect(await cli.text(["export", "-", "--prefix", "out:", "--after", "out:b"])).to.equal(linesOf(records.slice(4)));
  });

  it("export what is left of a time to live", async () => {
    await cli.client.partition("ttl:1").put("k", "v", { ttlMs: 600_000 });
    const { ttlMs } = JSON.parse(await cli.text(["export", "-", "--prefix", "ttl:"]));
    expect(ttlMs).to.be.within(500_000, 600_100);
  });

  it("replace no file that is not an export", async () => {
    const notes = fileWith("notes", "notes");
    expectRefusal(await cli.run(["export", notes, "--prefix", "ttl:"]), 2, "exists and is not an export");
    expect([readFileSync(notes, "utf8"), readdirSync(dir).filter((name) => name.startsWith("notes."))]).to.deep.equal([
      "notes",
      [],
    ]);
  });

  it("skip the lines above --from-line", async () => {
    const file = fileWith("rest.jsonl", linesOf([1, 2].map((n) => ({ partition: `rest:${n}`, key: "k", value: "v" }))));
    expect(await cli.json(["import", file, "--from-line", "2"])).to.deep.equal({
      imported: 1,
      skipped: 1,
      ignored: [],
    });
    expect([await valueOf("rest:1"), await valueOf("rest:2")]).to.deep.equal([undefined, "v"]);
  });
});
