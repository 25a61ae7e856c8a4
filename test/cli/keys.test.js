import { expect } from "chai";
import { expectRefusal, program, start, useCommandLine } from "./dpaxos.js";

describe("the commands for keys", () => {
  const cli = useCommandLine();

  it("keep operands as they were typed", async () => {
    const operands = [
      ["007", "1e3"],
      ["help", "-"],
      ['"quoted"', ""],
      ["--", "--json", "--zone=a,b"],
    ];
    await Promise.all(operands.map((words) => cli.text(["put", "0x10", ...words])));
    const entries = await cli.json(["list", "0x10"]);
    expect(Object.fromEntries(entries.map(({ key, value }) => [key, value]))).to.deep.equal(
      Object.fromEntries(operands.map((words) => words.slice(-2))),
    );
  });

  it("carry 1 MiB of bytes from standard input to standard output unchanged, across zones", async () => {
    const input = Buffer.alloc(2 ** 20, Buffer.from([0xef, 0xbb, 0xbf, 0, 0xff, 0x1b, 13, 10]));
    const { revision } = await cli.json(["put", "bytes", "k"], { input });
    const fromTokyo = ["--server", cli.cluster.testbed.natsUrl("tokyo"), "--zone", "tokyo"];
    const [raw, json] = await Promise.all([
      cli.spawn(["get", "bytes", "k", ...fromTokyo]),
      cli.json(["get", "bytes", "k"]),
    ]);
    expect(raw.bytes.equals(input)).to.equal(true);
    expect(json).to.deep.equal({ key: "k", valueBase64: input.toString("base64"), revision });
  });

  it("stop quietly when the reader of their output closes the pipe", async () => {
    await cli.client.partition("pipe").put("k", "x".repeat(2 ** 20));
    const script = '{ "$@" get pipe k; echo "status $?" >&2; } | head -c 3';
    const { ended } = start(["sh", "-c", script, "sh", process.execPath, program], { env: cli.env() });
    expect(await ended).to.include({ stdout: "xxx", stderr: "status 0\n" });
  });

  it("count, list and delete a range, and show a counter's lifetime", async () => {
    for (const key of ["i/1", "i/2", "j"]) await cli.text(["increment", "counted", key, "--ttl", "1h"]);
    expect((await cli.json(["get", "counted", "j"])).ttlMs).to.be.closeTo(3_600_000, 60_000);
    expect(await cli.text(["count", "counted", "--prefix", "i/"])).to.equal("2\n");
    expect(await cli.text(["list", "counted", "--keys-only"])).to.equal("i/1\ni/2\nj\n");
    expectRefusal(await cli.run(["delete-range", "counted", "--prefix", ""]), 2, '"all" for every key');
    expect(await cli.text(["delete-range", "counted", "--prefix", "i/"])).to.equal("Deleted 2 keys.\n");
    expect(await cli.json(["list", "counted", "--keys-only"])).to.deep.equal(["j"]);
  });

  it("run a transaction across partitions, and name the check that fails", async () => {
    const checks = [{ partition: "across/b", key: "n", exists: false }];
    const ops = ["across/a", "across/b"].map((partition) => ({ partition, op: "increment", key: "n" }));
    const input = JSON.stringify({ checks, ops });
    expect(await cli.text(["txn"], { input })).to.match(/^increment +across\/a +n +1\n.*\nCommitted\.\n$/);
    expectRefusal(await cli.run(["txn", "--across", "-"], { input }), 1, "checks[0]");
  });

  it("delete a key, and exit with 1 for one that is not there", async () => {
    await cli.client.partition("gone").put("k", "v");
    expect(await cli.text(["delete", "gone", "k"])).to.match(/^Deleted at revision \d+\.\n$/);
    const [get, again] = await Promise.all([
      cli.spawn(["get", "gone", "k"]),
      cli.run(["delete", "gone", "k", "--json"]),
    ]);
    expectRefusal(get, 1, 'partition "gone" has no key "k"');
    expect([again.status, JSON.parse(again.stdout).deleted]).to.deep.equal([1, false]);
  });

  it("increment, and refuse to increment text or a key past the limit", async () => {
    await cli.client.partition("count").put("word", "many");
    const [down, word, long] = await Promise.all([
      cli.text(["increment", "count", "n", "-5"]),
      cli.run(["increment", "count", "word"]),
      cli.run(["increment", "count", "k".repeat(1025)]),
    ]);
    expect(down).to.equal("-5\n");
    expectRefusal(word, 2, "word");
    expectRefusal(long, 2, "the limit is 1024");
  });

  it("list a range, and keep escapes out of the table", async () => {
    const ops = ["a", "b/1", "b/2", "b/3", "c\n"].map((key) => ({ op: "put", key, value: "\x1b[31mred" }));
    const { revision } = await cli.client.partition("range").txn({ ops });
    const [table, json] = await Promise.all([
      cli.text(["list", "range", "--start", "c"]),
      cli.json(["list", "range", "--prefix", "b/", "--end", "b/3", "--reverse", "--limit", "1"]),
    ]);
    expect(table).to.equal(`KEY  REVISION  VALUE\nc\\n  ${String(revision).padEnd(8)}  \\u001b[31mred\n`);
    expect(json).to.deep.equal([{ key: "b/2", value: "\x1b[31mred", revision }]);
  });

  it("run a transaction, and exit with 1 when its check fails", async () => {
    const input = JSON.stringify({
      checks: [{ key: "order", revision: 0 }],
      ops: [
        { op: "put", key: "order", value: "tea" },
        { op: "increment", key: "stock", by: -1 },
        { op: "get", key: "none" },
      ],
    });
    const { ok, results } = await cli.json(["txn", "shop"], { input });
    expect(ok).to.equal(true);
    expect(results).to.deep.equal([{ op: "put" }, { op: "increment", value: -1 }, { op: "get", entry: null }]);
    expectRefusal(await cli.run(["txn", "shop"], { input }), 1, "a check failed, so nothing was applied");
    expect((await cli.client.partition("shop").get("stock")).text()).to.equal("-1");
  });
});
