import { rename, rm } from "node:fs/promises";
import { expect } from "chai";
import { commandLine } from "../chaos/command-line.js";
import { copyDataDirectory, startClone } from "../support/clone.js";
import { startCluster, until } from "../support/cluster.js";

describe("copies of a data directory, on real processes", () => {
  let cluster;
  let testbed;
  let partition;
  let clone;

  before(async () => {
    cluster = await startCluster({ delay: false });
    ({ testbed } = cluster);
    partition = (await cluster.connect()).partition("p");
    await partition.put("n", "0");
  });

  after(async () => {
    await clone?.stop();
    await cluster?.stop();
  });

  const problems = async () => JSON.parse((await commandLine(testbed)(["status", "--json"])).stdout).problems;

  async function stopAndCopy(node) {
    const { dataDir } = testbed.manifest().nodes[node];
    await testbed.kill(node);
    await copyDataDirectory(dataDir, `${dataDir}-copy`);
    await testbed.start(node);
    await until(async () => (await testbed.isReady(node)) && (await partition.verify()).ok);
    return { dataDir, copy: `${dataDir}-copy` };
  }

  it("refuses a clone, says why, and loses no increment while the node of that name leads", async () => {
    const { copy } = await stopAndCopy("local-2");
    clone = startClone(testbed, "local-2", copy);
    await clone.started();
    const refusal = await until(() => clone.log().find(({ level }) => level === "error"), { what: "a refusal" });
    expect(refusal.cause).to.match(/is a clone/);

    let acknowledged = 0;
    let isRunning = true;
    const workers = Array.from({ length: 4 }, async () => {
      for (; isRunning; acknowledged++) await partition.increment("n", 1, { timeoutMs: 30_000 });
    });
    for (const leader of ["local-1", "local-2", "local-3", "local-2"]) {
      await partition.handoff(leader);
      const before = acknowledged;
      await until(() => acknowledged > before + 50);
    }
    isRunning = false;
    await Promise.all(workers);
    expect((await partition.get("n")).text()).to.equal(String(acknowledged));

    const { port } = clone.log().find((line) => line.port !== undefined);
    const readiness = await fetch(`http://127.0.0.1:${port}/readyz`);
    expect(readiness.status).to.equal(503);
    expect(await readiness.text()).to.match(/is a clone/);
    expect((await problems()).find(({ kind }) => kind === "clone").nodes).to.deep.equal(["local-2"]);
    await until(async () => (await cluster.metrics("local-1")).sum("dpaxos_refused_processes") === 1);
    expect(await clone.stop()).to.equal(0);
  });

  it("refuses an old copy that is put in the place of the directory, and takes the latest back", async () => {
    const node = "local-3";
    const { dataDir, copy } = await stopAndCopy(node);
    const cause = async () => (await fetch(`${testbed.httpUrl(node)}/readyz`)).text();
    await testbed.kill(node);
    await rename(dataDir, `${dataDir}-latest`);
    await rename(copy, dataDir);
    await testbed.start(node);
    await until(async () => /old copy/.test(await cause()), { what: "the old copy to be refused" });
    await partition.put("k", "without it");

    await testbed.kill(node);
    await rm(dataDir, { recursive: true });
    await rename(`${dataDir}-latest`, dataDir);
    await testbed.start(node);
    await until(async () => (await testbed.isReady(node)) && (await partition.verify()).ok);
  });
});
