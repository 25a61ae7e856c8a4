/** Erasures on real processes, checked by a search of every file that the cluster has written, its logs included. */
import { expect } from "chai";
import { CompactedError, InvalidArgumentError } from "dpaxos";
import { commandLine } from "../chaos/command-line.js";
import { failure, iteratorOf } from "../sdk/sdk.js";
import { startCluster, until } from "../support/cluster.js";
import { filesHolding } from "../support/search-files.js";

const zones = {
  name: "erasing",
  zones: { east: { nodes: 3 }, west: { nodes: 1 } },
  rttMs: { east: { west: 10 } },
  partitions: [{ match: "*", placement: "manual", nodeFailures: 0 }],
};

describe("an erasure on real nodes", function () {
  this.timeout(120_000);
  let cluster, client, testbed;
  const holdersOf = (mark) => {
    const dataDirs = Object.entries(testbed.manifest().nodes);
    return dataDirs.filter(([, { dataDir }]) => filesHolding(dataDir, mark).length > 0).map(([node]) => node);
  };

  /** Puts the mark into keys, small and large values, the history, and the results that sessions keep. */
  async function fill(partition, mark) {
    const ops = Array.from({ length: 300 }, (_, n) => ({ op: "put", key: `${mark}/${n}`, value: mark.repeat(8) }));
    await partition.txn({ ops });
    await partition.put("large", mark.repeat(5000));
    await partition.put("large", "replaced");
    await partition.putIfAbsent(`${mark}/1`, "other");
  }

  before(async () => {
    cluster = await startCluster({ zones });
    testbed = cluster.testbed;
    client = await cluster.connect("east", { timeoutMs: 60_000 });
  });
  after(() => cluster?.stop());

  it("leaves the mark in no file, also where the partition was before a move and at a node that was down", async () => {
    const [mark, partition] = ["passport-4711", client.partition("user")];
    await client.partition("before").put("k", "neighbour");
    await partition.create({ nodeFailures: 1 });
    await client.partition("after").put("k", "neighbour");
    await fill(partition, mark);
    // A clean stop merges the journal, so that this node has the mark in data.mdb too.
    await testbed.kill("east-2", "SIGTERM");
    await testbed.start("east-2");
    await partition.update({ nodeFailures: 0 });
    await partition.moveTo("west");
    const { revision } = await partition.put("last", mark);
    expect(holdersOf(mark)).to.deep.equal(["east-1", "east-2", "east-3", "west-1"]);

    const { leader } = await client.partition("before").describe();
    const down = leader === "east-3" ? "east-2" : "east-3";
    await testbed.kill(down);
    await failure(partition.destroy({ erased: true }), InvalidArgumentError, '"erased"');
    expect(await partition.destroy({ erase: true })).to.deep.equal({ deleted: true, pendingNodes: [down] });
    expect(holdersOf(mark)).to.deep.equal([down]);
    await failure(iteratorOf(partition.watch({ afterRevision: revision - 1 })).next(), CompactedError);
    await testbed.start(down);
    await until(() => filesHolding(testbed.dir, mark).length === 0, { timeoutMs: 60_000 });
    for (const name of ["before", "after"])
      expect((await client.partition(name).get("k")).text()).to.equal("neighbour");
  });

  it("erases by command a partition that was deleted earlier", async () => {
    const [mark, partition] = ["card-0815", client.partition("earlier")];
    await fill(partition, mark);
    await partition.destroy();
    expect(holdersOf(mark)).to.have.length(1);
    const { status, stdout } = await commandLine(testbed)(["partition", "delete", "earlier", "--erase", "--json"]);
    expect([status, JSON.parse(stdout)]).to.deep.equal([1, { deleted: false, pendingNodes: [] }]);
    expect(filesHolding(testbed.dir, mark)).to.deep.equal([]);
  });

  it("clears a zone by itself once the policy bars it", async () => {
    const [mark, partition] = ["resident-42", client.partition("resident")];
    await fill(partition, mark);
    await partition.update({ zones: ["west"] });
    await until(() => holdersOf(mark).join() === "west-1", { timeoutMs: 60_000 });
    expect(await partition.eraseOldCopies()).to.deep.equal({ pendingNodes: [] });
    expect((await partition.get(`${mark}/7`)).text()).to.equal(mark.repeat(8));
  });
});
