import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { dpaxos, program, start } from "../cli/command.js";
import { startCluster, until } from "../support/cluster.js";

describe("an interrupted transfer", () => {
  const zones = { name: "transfers", zones: { near: { nodes: 1 }, far: { nodes: 1 } }, rttMs: { near: { far: 10 } } };
  let cluster, client, path, flags;

  before(async () => {
    cluster = await startCluster({ zones });
    client = await cluster.connect("near");
    path = (name) => join(cluster.testbed.dir, name);
    flags = ["--server", cluster.testbed.natsUrl("near"), "--zone", "near"];
    await (await cluster.connect("far")).partition("z").put("k", "far", { follow: false });
  });
  after(() => cluster?.stop());

  const run = (...words) => dpaxos([...words, ...flags]);
  const whileCutOff = async (action) => {
    await cluster.testbed.isolate("far");
    try {
      return await action();
    } finally {
      await cluster.testbed.heal();
    }
  };

  it("of a file into the cluster goes on after kill -9, without writing the earlier records again", async () => {
    const rows = Array.from({ length: 12_000 }, (_, index) => `a${index % 12},k${index},${"v".repeat(20)}`);
    writeFileSync(path("in.csv"), ["partition,key,value", ...rows, "z,last,v", ""].join("\n"));
    await whileCutOff(async () => {
      const { child, ended } = start([
        process.execPath,
        program,
        "import",
        path("in.csv"),
        "--timeout",
        "1m",
        ...flags,
      ]);
      const progress = path("in.csv.progress");
      await until(() => existsSync(progress) && JSON.parse(readFileSync(progress, "utf8")).position > 1);
      child.kill("SIGKILL");
      await ended;
    });
    await client.partition("a0").put("k0", "changed since");
    const { stdout } = await run("import", path("in.csv"), "--resume", "--json");
    expect(JSON.parse(stdout)).to.include({ imported: 2001, skipped: 10_000 });
    const values = [client.partition("a0").get("k0"), client.partition("z").get("last", { follow: false })];
    expect((await Promise.all(values)).map((entry) => entry.text())).to.deep.equal(["changed since", "v"]);
  });

  it("out of the cluster goes on to the same file as a whole run writes", async () => {
    // More partitions need snapshots than are read at once, so that some are written before the far one fails.
    for (let index = 0; index < 9; index++) await client.partition(`b${index}`).put("large", "x".repeat(200_000));
    const failed = await whileCutOff(() => run("export", path("out.csv"), "--timeout", "3s"));
    expect([failed.status, existsSync(path("out.csv"))]).to.deep.equal([3, false]);
    expect(failed.stderr).to.include("run it again with --resume");
    const kept = statSync(path("out.csv.partial")).size;
    expect((await run("export", path("out.csv"), "--resume", "--prefix", "a")).stderr).to.include("another file");
    await client.partition("a1").put("k1", "changed since");
    expect((await run("export", path("out.csv"), "--resume")).status).to.equal(0);
    await client.partition("a1").put("k1", "v".repeat(20));
    const whole = await run("export", "-", "--format", "csv");
    expect([kept > 0, readFileSync(path("out.csv"), "utf8") === whole.stdout]).to.deep.equal([true, true]);
  });

  it("does not stop a backup that may skip what is unavailable, which says what it lacks", async () => {
    const words = ["backup", path("partial.backup"), "--skip-unavailable", "--timeout", "2s", "--json"];
    const { status, stdout } = await whileCutOff(() => run(...words));
    expect([status, JSON.parse(stdout).missing]).to.deep.equal([1, ["z"]]);
    const restored = await run("restore", path("partial.backup"), "--prefix", "z");
    expect([restored.status, restored.stderr]).to.satisfy(
      ([code, said]) => code === 1 && said.includes('nothing: "z"'),
    );
  });
});
