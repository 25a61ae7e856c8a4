import { expect } from "chai";
import { InvalidArgumentError } from "dpaxos";
import { collect, describeOnBoth, failure, keysOf, numbered, textOf } from "./sdk.js";

describeOnBoth("a partition, through the SDK,", (sdk) => {
  const listed = async (prefix) => (await collect(sdk.virginia.partitions({ prefix }))).map(({ name }) => name);

  it("is created in the zone of its first write, and describes itself", async () => {
    const { revision } = await sdk.tokyo.partition(sdk.name).put("key", "value");
    const description = await sdk.partition.describe();
    const tokyo = ["tokyo-1", "tokyo-2", "tokyo-3"];
    expect(description).to.deep.include({ name: sdk.name, zone: "tokyo", leaderZones: ["tokyo"], revision });
    expect(description).to.include({ keys: 1, bytes: 8, move: null, lastMove: null });
    expect(description.leader).to.be.oneOf(tokyo);
    expect(description.intents.map(({ nodes }) => nodes.toSorted())).to.deep.equal([tokyo]);
    expect(description.policy).to.include({ nodeFailures: 1, zoneFailures: 0, election: "leader-zone" });
  });

  it("is created under a generated name in its client's zone, and is found and listed from another", async () => {
    const prefix = `${sdk.name}/é`;
    const user = await sdk.tokyo.newPartition({ prefix, policy: { reads: "quorum" } });
    expect(user.name).to.match(new RegExp(`^${prefix}[0-9a-z]{28}$`));
    const { zone, policy } = await sdk.virginia.partition(user.name).describe();
    expect([zone, policy.reads, await listed(prefix)]).to.deep.equal(["tokyo", "quorum", [user.name]]);
    await user.destroy();
    expect(await sdk.virginia.partition(user.name).describe()).to.equal(undefined);
    const codeOf = (options) => sdk.tokyo.newPartition(options).catch(({ code }) => code);
    const refused = [{ prefix: "x".repeat(229) }, { prefix: 7 }, { prefx: "a" }, { policy: { zones: ["mars"] } }];
    expect(await Promise.all(refused.map(codeOf))).to.deep.equal([
      "LIMIT_EXCEEDED",
      ...Array(3).fill("INVALID_ARGUMENT"),
    ]);
  });

  it("takes the first policy of the cluster file that matches", async () => {
    const bank = sdk.california.partition("bank/1");
    await bank.put("k", "v");
    const { policy, intents } = await bank.describe();
    expect(policy.zoneFailures).to.equal(1);
    expect(intents[0].nodes).to.have.length(9);
  });

  it("is not created by a read", async () => {
    const unborn = sdk.california.partition("unborn");
    expect(await unborn.get("k")).to.equal(undefined);
    expect(await unborn.get("k", { consistency: "stale" })).to.equal(undefined);
    expect(await keysOf(unborn)).to.deep.equal([]);
    expect((await unborn.txn({ checks: [{ key: "k", revision: 0 }], ops: [{ op: "get", key: "k" }] })).ok).to.equal(
      true,
    );
    expect((await unborn.txn({ checks: [{ key: "k", revision: 1 }] })).ok).to.equal(false);
    expect(await unborn.transact((tx) => tx.get("k"))).to.equal(undefined);
    expect([await unborn.describe(), await unborn.verify()]).to.deep.equal([undefined, undefined]);
    expect(await listed("unborn")).to.deep.equal([]);
  });

  it("is found by a client that has just seen it absent", async () => {
    expect(await sdk.partition.get("k")).to.equal(undefined);
    await sdk.tokyo.partition(sdk.name).put("k", "v");
    expect(await textOf(sdk.partition, "k")).to.equal("v");
  });

  it("is created once when two zones write to it at the same moment", async () => {
    const names = numbered(10).map((number) => `race/${number}`);
    const race = (name) => Promise.all(["california", "tokyo"].map((zone) => sdk[zone].partition(name).put(zone, "v")));
    await Promise.all(names.map(race));
    expect(await listed("race/")).to.deep.equal(names);
    for (const name of names) expect(await keysOf(sdk.virginia.partition(name))).to.deep.equal(["california", "tokyo"]);
  });

  it("is empty but for the new write, at a higher revision, once deleted and written again", async () => {
    const { partition, name } = sdk;
    await partition.put("old", "1");
    const { revision } = await partition.put("old", "2");
    expect(await sdk.virginia.partition(name).destroy()).to.deep.equal({ deleted: true });
    expect(await sdk.virginia.partition(name).destroy()).to.deep.equal({ deleted: false });
    expect(await listed(name)).to.not.include(name);

    expect((await sdk.tokyo.partition(name).put("new", "3")).revision).to.be.above(revision);
    expect(await keysOf(partition)).to.deep.equal(["new"]);
    expect((await partition.describe()).zone).to.equal("tokyo");
  });

  it("is created once with a policy of its own, which can change", async () => {
    const { partition } = sdk;
    expect(await partition.create({ election: "majority" })).to.deep.equal({ created: true });
    expect(await partition.create({ election: "delegate" })).to.deep.equal({ created: false });
    const { policy } = await partition.update({ reads: "quorum" });
    expect(policy).to.include({ election: "majority", reads: "quorum", placement: "manual" });
  });

  it("is not created with a policy that the zones cannot meet", async () => {
    await failure(sdk.partition.create({ nodeFailures: 2 }), InvalidArgumentError, "nodeFailures: 2 needs 5");
    await failure(sdk.partition.create({ zones: ["paris"] }), InvalidArgumentError, '"paris"');
    await failure(sdk.partition.create({ zoneFailure: 1 }), InvalidArgumentError, "zoneFailure");
    expect(await sdk.partition.describe()).to.equal(undefined);
  });

  it("moves with its data, but only where its policy allows", async () => {
    const { partition } = sdk;
    await partition.create({ zones: ["california", "tokyo"] });
    await partition.put("k", "v");
    await failure(partition.moveTo("virginia"), InvalidArgumentError, '"virginia"');
    expect(await partition.moveTo("tokyo")).to.deep.include({ zone: "tokyo", leaderZones: ["tokyo"], move: null });
    expect((await partition.moveTo("tokyo")).intents).to.have.length(1);
    expect(await textOf(partition, "k")).to.equal("v");
    expect((await partition.verify()).ok).to.equal(true);
  });
});
