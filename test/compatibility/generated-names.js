import { expect } from "chai";
import { current, released } from "./builds.js";
import { collect } from "./clients.js";
import { useMixedCluster } from "./mixed-cluster.js";

describe("a generated name in a cluster that was upgraded", function () {
  const cluster = useMixedCluster(this, { name: "generated", zones: { west: { nodes: 3 } } }, released);
  const backup = () => cluster.path("all.backup");
  let oldClient, user;

  before(async () => {
    await cluster.killAll("SIGTERM");
    await cluster.startAll(current);
    await cluster.untilVersion(2);
    oldClient = await cluster.connect(released);
    await oldClient.partition("chosen").put("k", "v");
    user = await (await cluster.connect(current)).newPartition({ prefix: "user:" });
    await user.put("k", "saved");
  });

  it("is listed by the released SDK, and backed up by the released command", async () => {
    expect((await collect(oldClient.partitions())).map(({ name }) => name)).to.deep.equal(["chosen", user.name]);
    expect(await cluster.json(released, "backup", backup())).to.include({ partitions: 2, keys: 2 });
  });

  it("is restored from that backup by this command, as the released one is refused", async () => {
    await user.put("k", "later");
    const words = ["restore", backup(), "--prefix", "user:", "--overwrite"];
    const { stdout, stderr } = await cluster.attempt(released, ...words);
    expect(stdout + stderr).to.include("too old");
    expect((await user.get("k")).text()).to.equal("later");
    await cluster.command(current, ...words);
    expect((await oldClient.partition(user.name).get("k")).text()).to.equal("saved");
  });
});
