import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { startCluster, until } from "../support/cluster.js";
import { controlWallClocks } from "../support/wall-clocks.js";

const hourMs = 3_600_000;

describe("a real leader whose wall clock is eight hours ahead for a moment", () => {
  let directory;
  let clocks;
  let cluster;

  before(async () => {
    directory = mkdtempSync(join(tmpdir(), "dpaxos-clocks-"));
    clocks = controlWallClocks(directory);
    cluster = await startCluster();
  });

  after(async () => {
    clocks.close();
    await cluster?.stop();
    rmSync(directory, { recursive: true });
  });

  it("ends no lifetime and no lock early, and keys still expire afterwards", async () => {
    const client = await cluster.connect();
    const partition = client.partition("p");
    await partition.put("lasting", "v", { ttlMs: hourMs });
    const lock = await partition.lock("l", { ttlMs: 60_000 });
    const { leader } = await partition.describe();
    const step = async (offsetMs) => {
      clocks.set(leader, offsetMs);
      await until(async () => {
        const { clockOffsetMs } = (await client.status()).nodes.find(({ name }) => name === leader);
        return Math.abs(clockOffsetMs - offsetMs) < hourMs;
      });
    };

    await step(8 * hourMs);
    expect((await partition.txn({ checks: [lock.check], ops: [{ op: "put", key: "k", value: "v" }] })).ok).to.equal(
      true,
    );
    await step(0);
    await partition.put("brief", "v", { ttlMs: 100 });
    await until(async () => (await partition.get("brief")) === undefined);
    expect((await partition.get("lasting"))?.text()).to.equal("v");
    await lock.release();
  });
});
