import { expect } from "chai";
import { readPackageVersion } from "#dist/base/package-version.js";
import { startCluster, until } from "../support/cluster.js";
import { runCli } from "../testbed/dev-process.js";

describe("watching a real cluster", () => {
  const nodes = ["local-1", "local-2", "local-3"];
  let cluster;
  let client;
  before(async () => {
    cluster = await startCluster({ delay: false });
    client = await cluster.connect();
  });
  after(() => cluster?.stop());

  const status = (...flags) => runCli("status", "--server", cluster.testbed.natsUrl("local"), ...flags);

  async function total(name, labels) {
    const all = await Promise.all(nodes.map((node) => cluster.metrics(node)));
    return all.reduce((count, { sum }) => count + sum(name, labels), 0);
  }

  it("counts writes and reads, and names no partition or key", async () => {
    const partition = client.partition("private-name");
    for (let index = 0; index < 5; index++) await partition.put("private-key", "v");
    await partition.get("private-key");
    expect(await total("dpaxos_write_duration_seconds_count")).to.be.at.least(5);
    expect(await total("dpaxos_slots_committed_total")).to.be.at.least(5);
    expect(await total("dpaxos_sync_duration_seconds_count")).to.be.at.least(10);
    expect(await total("dpaxos_read_duration_seconds_count")).to.be.at.least(1);
    expect(await total("dpaxos_ready")).to.equal(3);
    for (const node of nodes) expect(JSON.stringify((await cluster.metrics(node)).samples)).to.not.include("private");
  });

  it("reports each node's version, disk and clock", async () => {
    for (const { version, disk, clockOffsetMs, rttMs } of (await client.status()).nodes) {
      expect(version).to.equal(readPackageVersion());
      expect(disk.dataBytes).to.be.within(1, disk.totalBytes);
      expect(Math.abs(clockOffsetMs)).to.be.at.most(rttMs / 2 + 50);
    }
  });

  it("has status warn of a clock that is off, and exit with 1 only under --strict", async () => {
    const aheadByOneMinute = "data:text/javascript,Date.now=(now=>()=>now()+60000)(Date.now)";
    await cluster.testbed.kill("local-2");
    await cluster.testbed.start("local-2", { prefix: ["env", `NODE_OPTIONS=--import=${aheadByOneMinute}`] });
    await until(async () =>
      (await client.status()).nodes.every(({ state, unreachable }) => state === "up" && unreachable.length === 0),
    );
    const [lenient, strict] = await Promise.all([status(), status("--strict")]);
    expect(lenient.stdout).to.include("Warning: The clock of local-2 is 60 s ahead");
    expect([lenient.status, strict.status], lenient.stdout).to.deep.equal([0, 1]);
  });

  it("has status say what is wrong and what to do, and exit with 1", async () => {
    await cluster.testbed.wipe("local-3");
    await cluster.testbed.start("local-3");
    await until(async () => (await cluster.metrics("local-3")).sum("dpaxos_node_state", { state: "stranger" }));
    const [text, json] = await Promise.all([status(), status("--json")]);
    expect([text.status, json.status]).to.deep.equal([1, 1]);
    expect(text.stdout).to.match(/^Fault: local-3 runs without the data .*\n {2}Check --data/m);
    expect(JSON.parse(json.stdout).problems[0]).to.deep.include({ kind: "stranger", nodes: ["local-3"] });
    expect((await cluster.metrics("local-3")).sum("dpaxos_ready")).to.equal(0);
  });
});
