import { expect } from "chai";
import { until } from "../support/cluster.js";
import { expectRefusal, useCommandLine } from "./dpaxos.js";

describe("the commands for partitions and leaders", () => {
  const cli = useCommandLine();
  const createByWrite = (name) => cli.client.partition(name).put("k", name);

  it("create a partition with a policy, once, and show and list it", async () => {
    await cli.text(["partition", "create", "jp", "--zone", "tokyo", "--zones", "tokyo", "--reads", "quorum"]);
    const [again, shown, text, table] = await Promise.all([
      cli.run(["partition", "create", "jp"]),
      cli.json(["partition", "show", "jp"]),
      cli.text(["partition", "show", "jp"]),
      cli.text(["partition", "list", "--prefix", "jp"]),
    ]);
    expectRefusal(again, 1, 'partition "jp" already exists');
    expect(shown).to.deep.include({ name: "jp", zone: "tokyo", leaderZones: ["tokyo"] });
    expect(shown).to.include.keys("leader", "revision");
    expect(shown.intents[0]).to.have.keys("ballot", "nodes");
    expect(shown.policy).to.deep.include({ zones: ["tokyo"], reads: "quorum", placement: "manual" });
    expect(text).to.match(/^Leader +tokyo-\d in tokyo$/m);
    expect(table).to.match(/^PARTITION .*\njp +tokyo +leader-zone +manual +1 +0\n$/);
  });

  it("create a partition under a generated name", async () => {
    const name = (await cli.text(["partition", "create", "new:", "--generate", "--zone", "tokyo"])).trim();
    expect(name).to.match(/^new:\w{28}$/);
    expect((await cli.client.partition(name).describe()).zone).to.equal("tokyo");
  });

  it("update a policy, and verify the copies", async () => {
    await createByWrite("tuned");
    const { policy } = await cli.json(["partition", "update", "tuned", "--reads", "quorum", "--no-mirrors"]);
    expect(policy).to.deep.include({ reads: "quorum", mirrors: [], placement: "manual" });
    const verified = await cli.text(["partition", "verify", "tuned"]);
    expect(verified.match(/^california-\d +equal /gm)).to.have.length(3);
  });

  it("move a partition, and collect its old intents", async () => {
    await createByWrite("trip");
    expect(await cli.text(["partition", "move", "trip", "--to", "tokyo"])).to.match(/is led by tokyo-\d in tokyo/);
    expect(await cli.text(["partition", "collect", "trip"])).to.equal('Partition "trip" has 1 intent.\n');
    expect((await cli.client.partition("trip").get("k")).text()).to.equal("trip");
  });

  it("move all under a prefix, and go on past one that is refused", async () => {
    await cli.client.partition("fleet/0").create({ zones: ["california"] });
    await Promise.all(["fleet/1", "fleet/2", "fleets"].map(createByWrite));
    const { status, stdout } = await cli.run(["partition", "move", "--prefix", "fleet/", "--to", "virginia", "--json"]);
    const { moved, failed } = JSON.parse(stdout);
    expect(status).to.equal(2);
    expect(moved).to.have.members(["fleet/1", "fleet/2"]);
    expect(failed.map(({ name, code }) => [name, code])).to.deep.equal([["fleet/0", "INVALID_ARGUMENT"]]);
    expect((await cli.client.partition("fleet/2").describe()).zone).to.equal("virginia");
    expect((await cli.client.partition("fleets").describe()).zone).to.equal("california");
  });

  it("hand off, elect, and move the Leader Zone", async () => {
    await createByWrite("led");
    const before = await cli.client.partition("led").describe();
    const successor = before.intents[0].nodes.find((node) => node !== before.leader);
    expect(await cli.json(["leader", "handoff", "led", "--to", successor])).to.include({ leader: successor });
    expect(await cli.json(["leader", "elect", "led", "--to", "tokyo-2"])).to.include({ leader: "tokyo-2" });
    const after = await cli.json(["leader-zone", "move", "led", "--to", "virginia"]);
    expect(after).to.deep.include({ leader: "tokyo-2", leaderZones: ["virginia"] });
  });

  it("exit with 1 for a partition that is not there, and 2 for a zone or node that is not", async () => {
    await createByWrite("here");
    const [partition, zone, node] = await Promise.all([
      cli.run(["partition", "move", "nowhere", "--to", "tokyo"]),
      cli.run(["partition", "move", "here", "--to", "paris"]),
      cli.run(["leader", "handoff", "here", "--to", "paris-1"]),
    ]);
    expectRefusal(partition, 1, 'there is no partition "nowhere"');
    expectRefusal(zone, 2, '"paris"');
    expectRefusal(node, 2, '"paris-1"');
  });

  it("delete a partition", async () => {
    await createByWrite("brief");
    expect(await cli.json(["partition", "delete", "brief"])).to.deep.equal({ deleted: true });
    expect(await cli.run(["partition", "show", "brief", "--json"])).to.include({ status: 1, stdout: "null\n" });
  });

  it("exit with 4 for a write that cannot reach its quorum in time", async () => {
    const { testbed } = cli.cluster;
    await createByWrite("bank/doubt");
    const elsewhere = testbed.config.zones.slice(1).flatMap(({ nodes }) => nodes);
    for (const node of elsewhere) testbed.pause(node);
    try {
      expectRefusal(await cli.run(["put", "bank/doubt", "k", "2", "--timeout", "1s"]), 4, "may have been applied");
    } finally {
      for (const node of elsewhere) testbed.resume(node);
    }
    await until(() => createByWrite("bank/doubt"));
  });
});
