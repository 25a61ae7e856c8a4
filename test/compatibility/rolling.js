import { expect } from "chai";
import { until } from "../support/cluster.js";
import { rejection } from "../testbed/rejection.js";
import { current, released } from "./builds.js";
import { expectEqualCopies, forEach, Load } from "./load.js";
import { useMixedCluster } from "./mixed-cluster.js";

const file = {
  name: "rolling",
  zones: { west: { nodes: 3 }, east: { nodes: 3 } },
  rttMs: { west: { east: 2 } },
  partitions: [
    { match: "mirrored/*", placement: "manual", mirrors: ["east"] },
    { match: "*", placement: "manual" },
  ],
};
const named = (prefix, length) => Array.from({ length }, (_, index) => `${prefix}/${index}`);
const busy = [...named("busy", 190), ...named("mirrored", 10)];
const idle = named("idle", 100);
const large = Buffer.alloc(300_000, "large");

describe("a released cluster of 300 partitions, under load from both SDKs", function () {
  const cluster = useMixedCluster(this, file, released);
  const load = new Load(busy);
  const everyNode = (value) => cluster.nodes.map(() => value);
  let oldClient, newClient, lock, watch, watching;
  const watched = [];

  before(async () => {
    [oldClient, newClient] = await Promise.all([released, current].map((build) => cluster.connect(build)));
    const inEast = await cluster.connect(released, "east");
    await forEach([...busy, ...idle], (name) =>
      (/^(busy|idle).*[13579]$/.test(name) ? inEast : oldClient).partition(name).put("name", name),
    );
    await load.prepare(oldClient);
    await forEach(named("large", 4), (key) => oldClient.partition("moving").put(key, large, { ttlMs: 3_600_000 }));
    lock = await oldClient.partition(busy[0]).lock("held", { ttlMs: 20_000 });
    watch = oldClient.partition(busy[0]).watch({ key: "count" });
    await watch.ready;
    watching = (async () => {
      for await (const { entry } of watch) watched.push(Number(entry.text()));
    })().catch((error) => watched.push(error));
    load.start([oldClient, newClient], 2);
  });
  after(() => load.stop());

  it("takes a hold while every node is a released one", async () => {
    expect(await cluster.json(current, "upgrade", "hold")).to.deep.equal({ version: 1, held: true });
    const { nodes } = await cluster.json(current, "upgrade", "status");
    expect(nodes.map(({ versionMax }) => versionMax)).to.deep.equal(everyNode(1));
  });

  it("has equal copies on mixed nodes, whichever build leads", async () => {
    await cluster.roll(current, ["west-1", "east-1", "east-2"]);
    await load.round();
    await expectEqualCopies(oldClient, busy.slice(0, 100));
    await expectEqualCopies(newClient, busy.slice(100));
    for (const node of ["west-1", "west-2"]) {
      await oldClient.partition("mirrored/0").handoff(node);
      for (const build of [released, current]) await cluster.command(build, "partition", "verify", "mirrored/0");
    }
  });

  it("moves a partition between mixed nodes, from a leader of each build", async () => {
    for (const [client, leader, zone] of [
      [oldClient, "west-1", "east"],
      [newClient, "east-3", "west"],
    ]) {
      const partition = client.partition("moving");
      await partition.handoff(leader);
      expect(await partition.moveTo(zone, { timeoutMs: 60_000 })).to.include({ zone, keys: 4 });
      await expectEqualCopies(client, ["moving"]);
    }
  });

  it("stays at version 1 under the hold, with every node upgraded", async () => {
    await cluster.roll(current, ["west-2", "west-3", "east-3"]);
    await load.round();
    const { version, held, nodes } = await cluster.json(current, "upgrade", "status");
    expect({ version, held }).to.deep.equal({ version: 1, held: true });
    expect(nodes.map(({ versionMax }) => versionMax)).to.deep.equal(everyNode(2));
    expect(cluster.formats()).to.deep.equal(everyNode(1));
  });

  it("goes back to the released code, one node at a time", async () => {
    await cluster.roll(released);
    await load.round();
    await expectEqualCopies(oldClient, [...busy, "moving"]);
    await cluster.command(released, "status");
  });

  it("rises to version 2 by itself, once the last node is upgraded with no hold", async () => {
    await cluster.command(current, "upgrade", "release");
    await cluster.roll(current, cluster.nodes.slice(0, -1));
    expect(await cluster.json(current, "upgrade", "status")).to.include({ version: 1, held: false });
    expect(cluster.formats()).to.deep.equal(everyNode(1));
    await cluster.roll(current, cluster.nodes.slice(-1));
    await cluster.untilVersion(2);
    expect(cluster.formats()).to.deep.equal(everyNode(2));
    await load.round();
  });

  it("has failed no call, kept the lock, shown the watcher every change, and logged no error", async () => {
    await load.stop();
    expect(load.failures).to.deep.equal([]);
    const partition = oldClient.partition(busy[0]);
    expect(lock.signal.aborted).to.equal(false);
    expect(await partition.txn({ checks: [lock.check], ops: [{ op: "get", key: "count" }] })).to.include({ ok: true });
    const count = Number((await partition.get("count")).text());
    await until(() => watched.length >= count || watched.at(-1) instanceof Error);
    watch.close();
    await watching;
    expect(watched).to.deep.equal(Array.from({ length: count }, (_, index) => index + 1));
    expect(cluster.logLines(50)).to.deep.equal([]);
  });

  it("has all its data in equal copies, also that of partitions which were idle throughout", async () => {
    await load.check(oldClient);
    await forEach([...busy, ...idle], async (name) => {
      expect((await newClient.partition(name).get("name")).text()).to.equal(name);
    });
    for (const key of named("large", 4)) {
      expect(large.equals((await newClient.partition("moving").get(key)).value)).to.equal(true);
    }
    await expectEqualCopies(newClient, [...busy, ...idle, "moving"]);
  });

  it("refuses the released code from then on, which harms nothing", async () => {
    await cluster.testbed.kill("east-3", "SIGTERM");
    expect((await rejection(cluster.start("east-3", released))).message).to.match(/status 2: .*format/);
    await cluster.start("east-3", current);
    await cluster.settle();
    await expectEqualCopies(newClient, busy.slice(0, 10));
  });
});
