import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { startCluster, until } from "../support/cluster.js";
import { isAlive } from "./dev-process.js";
import { rejection } from "./rejection.js";

describe("a node under a command prefix", () => {
  let cluster;
  let testbed;

  before(async () => {
    const zones = { name: "single", zones: { local: { nodes: 1 } } };
    cluster = await startCluster({ zones, delay: false, init: false, nodes: { "local-1": null } });
    ({ testbed } = cluster);
  });

  after(() => cluster?.stop());

  it("is killed together with the command that runs it", async () => {
    const pidFile = join(testbed.dir, "inner.pid");
    await testbed.start("local-1", { prefix: ["sh", "-c", '"$@" & echo $! > "$0"; wait', pidFile] });
    const inner = Number(readFileSync(pidFile, "utf8"));
    expect(inner).to.not.equal(testbed.manifest().nodes["local-1"].pid);
    expect((await cluster.metrics("local-1")).samples).to.not.deep.equal([]);
    await testbed.kill("local-1");
    await until(() => !isAlive(inner));
  });

  it("reports the last output of a process that fails to start", async () => {
    const error = await rejection(testbed.start("local-1", { prefix: ["sh", "-c", "echo no room >&2; exit 7"] }));
    expect(error.message).to.include("local-1 exited with status 7: no room");
  });

  it("names a command that is not installed", async () => {
    const error = await rejection(testbed.start("local-1", { prefix: ["dpaxos-no-such-command"] }));
    expect(error.message).to.include("check that dpaxos-no-such-command is installed");
  });
});
