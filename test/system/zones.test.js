import { expect } from "chai";
import { startCluster, until } from "../support/cluster.js";
import { expectExactCount, keepIncrementing } from "./load.js";

const zones = {
  name: "zones",
  zones: { west: { nodes: 3 }, east: { nodes: 3 }, north: { nodes: 3 } },
  rttMs: { west: { east: 20, north: 30 }, east: { north: 40 } },
  partitions: [
    { match: "bank", zoneFailures: 1 },
    { match: "pinned/*", placement: "manual" },
  ],
};
const nodesIn = (zone) => [1, 2, 3].map((index) => `${zone}-${index}`);

describe("three zones of real processes", () => {
  let cluster;
  let testbed;
  let west;
  let east;

  before(async () => {
    cluster = await startCluster({ zones });
    ({ testbed } = cluster);
    [west, east] = await Promise.all([cluster.connect("west"), cluster.connect("east")]);
  });

  after(() => cluster?.stop());

  afterEach("every node is in touch again", () =>
    until(async () =>
      (await east.status()).nodes.every(({ state, unreachable }) => state === "up" && unreachable.length === 0),
    ),
  );

  it("has a partition follow its user", async () => {
    await west.partition("user").put("k", "v");
    const partition = east.partition("user");
    const load = keepIncrementing([partition]);
    const { lastMove, zone, leaderZones } = await until(async () => {
      const description = await partition.describe();
      return description.lastMove && description;
    });
    expect([lastMove.from, lastMove.to, zone, ...leaderZones]).to.deep.equal(["west", "east", "east", "east"]);
    await expectExactCount(partition, await load.stop());
  });

  it("serves a cut-off zone's partitions, also to a new client and after their leader is killed", async () => {
    const partition = east.partition("local");
    const load = keepIncrementing([partition]);
    await load.progress();
    const { leader } = await partition.describe();
    await testbed.isolate("east");
    await load.progress();
    await testbed.kill(leader);
    await load.progress();
    const values = await load.stop();
    values.push((await (await cluster.connect("east")).partition("local").increment("n")).value);
    await testbed.start(leader);
    await testbed.heal();
    await expectExactCount(west.partition("local"), values);
  });

  it("survives the loss of a zone with zoneFailures: 1 or after a move, and is otherwise unavailable, never empty", async () => {
    for (const name of ["bank", "pinned/stays", "pinned/moves"]) await west.partition(name).put("k", name);
    const moved = east.partition("pinned/moves");
    const { leader: movedLeader, intents } = await moved.moveTo("east");
    expect(intents.map(({ nodes }) => nodes)).to.deep.equal([nodesIn("east")]);
    const bank = east.partition("bank");
    expect((await bank.handoff("west-1")).zone).to.equal("west");
    const load = keepIncrementing([bank, bank]);
    await load.progress();

    await Promise.all([...nodesIn("west"), "nats:west"].map((target) => testbed.kill(target)));
    await load.progress();
    await expectExactCount(bank, await load.stop());
    const stays = east.partition("pinned/stays");
    const error = await stays.get("k", { timeoutMs: 2500 }).then(expect.fail, (thrown) => thrown);
    expect(error.code).to.equal("UNAVAILABLE");
    await testbed.kill(movedLeader);
    await moved.put("after", "a failover");
    expect((await moved.get("k")).text()).to.equal("pinned/moves");

    await testbed.start("nats:west");
    await Promise.all([...nodesIn("west"), movedLeader].map((node) => testbed.start(node)));
    expect((await stays.get("k")).text()).to.equal("pinned/stays");
  });
});
