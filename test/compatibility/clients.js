/** Uses one build's SDK and commands against whatever the nodes run. The cluster has one zone, `west`, of four nodes. */
import { expect } from "chai";
import { rejection } from "../testbed/rejection.js";
import { expectEqualCopies } from "./load.js";

export async function collect(iterable, count = Infinity) {
  const items = [];
  for await (const item of iterable) if (items.push(item) === count) break;
  return items;
}

const codeOf = async (promise) => (await rejection(promise)).code;

/** Declares the tests. `nodesBuild` is what the nodes run, and `tag` keeps these partitions apart from others. */
export function itServes(cluster, build, nodesBuild, tag) {
  let client;
  const partitionOf = (name) => client.partition(`${tag}/${name}`);
  const json = (...words) => cluster.json(build, ...words);

  it(`serves the ${build.name} SDK's reads, writes and refusals`, async () => {
    client = await cluster.connect(build);
    const data = partitionOf("data");
    const { revision } = await data.put("a", "1");
    expect(await data.putIfAbsent("a", "2")).to.include({ created: false });
    expect(await data.increment("a", 4)).to.include({ value: 5 });
    expect(await data.txn({ checks: [{ key: "a", revision }], ops: [{ op: "delete", key: "a" }] })).to.include({
      ok: false,
    });
    await data.transact(async (tx) => tx.put("b", `${(await tx.get("a")).text()}!`, { ttlMs: 3_600_000 }));
    expect(await data.touch("b", 7_200_000)).to.include({ found: true });
    const large = Buffer.alloc(1 << 20, tag);
    await data.put("large", large);
    expect(large.equals((await data.get("large")).value)).to.equal(true);
    expect(await data.delete("large")).to.include({ deleted: true });
    expect((await data.get("b", { consistency: "stale" })).text()).to.equal("5!");
    expect((await collect(data.list({ reverse: true }))).map(({ key }) => key)).to.deep.equal(["b", "a"]);
    expect(await codeOf(data.increment("b"))).to.equal("INVALID_ARGUMENT");
    expect(await codeOf(data.moveTo("nowhere"))).to.equal("INVALID_ARGUMENT");
    expect(await partitionOf("absent").get("a")).to.equal(undefined);
  });

  if (build.name === "current" && nodesBuild.name === "released") {
    it("refuses the calls that need version 2, and changes nothing", async () => {
      const data = partitionOf("data");
      const calls = [
        data.count(),
        collect(data.keys()),
        data.deleteRange({ all: true }),
        data.increment("a", 1, { ttlMs: 1000 }),
        data.txn({ checks: [{ key: "a", value: "5" }], ops: [{ op: "delete", key: "a" }] }),
        data.transact((tx) => tx.increment("a", 1, { ttlMs: 1000 })),
        client.txn({ ops: [data.name, "other"].map((partition) => ({ partition, op: "delete", key: "a" })) }),
      ];
      for (const { message } of await Promise.all(calls.map(rejection))) expect(message).to.include("dpaxos upgrade");
      expect((await data.get("a")).text()).to.equal("5");
    });
  }

  it(`serves the ${build.name} SDK's watches, expiry, locks and groups`, async () => {
    const live = partitionOf("live");
    const { revision } = await live.put("first", "");
    const changes = collect(live.watch({ afterRevision: revision }), 2);
    await live.put("brief", "", { ttlMs: 100 });
    expect((await changes).map(({ type, key }) => `${type} ${key}`)).to.deep.equal(["put brief", "delete brief"]);

    const unborn = partitionOf("unborn");
    const early = unborn.watch();
    await early.ready;
    const firstChange = collect(early, 1);
    await unborn.put("first", "");
    expect((await firstChange).map(({ key }) => key)).to.deep.equal(["first"]);
    await unborn.destroy();

    const first = await live.lock("door");
    const waiting = live.lock("door");
    await first.release();
    const second = await waiting;
    expect(second.token).to.be.above(first.token);
    const write = async ({ check }) => (await live.txn({ checks: [check], ops: [{ op: "delete", key: "first" }] })).ok;
    expect([await write(first), await write(second)]).to.deep.equal([false, true]);
    await second.release();

    const group = await live.join("room", { member: "ann" });
    await group.send("hello");
    const [view, message] = await collect(group, 2);
    expect([view.members, message.text()]).to.deep.equal([["ann"], "hello"]);
    await group.leave();
  });

  it(`lets the ${build.name} SDK manage partitions`, async () => {
    const managed = partitionOf("managed");
    expect(await managed.create({ reads: "quorum" })).to.deep.equal({ created: true });
    await managed.put("k", "v");
    const { leader, copies, policy } = await managed.update({ reads: "lease" });
    expect(policy.reads).to.equal("lease");
    const other = copies.find(({ node }) => node !== leader).node;
    expect(await managed.handoff(other)).to.include({ leader: other });
    expect(await managed.elect(leader)).to.include({ leader });
    expect((await managed.collect()).intents).to.have.length(1);
    await expectEqualCopies(client, [`${tag}/managed`, `${tag}/data`, `${tag}/live`]);
    expect(await managed.destroy()).to.deep.equal({ deleted: true });
    const listed = await collect(client.partitions({ prefix: `${tag}/` }));
    expect(listed.map(({ name }) => name)).to.deep.equal([`${tag}/data`, `${tag}/live`]);
    expect((await client.status()).nodes.map(({ state }) => state)).to.deep.equal(cluster.nodes.map(() => "up"));
  });

  it(`serves the ${build.name} commands for data, status and backups`, async () => {
    const [name, backup] = [`${tag}/commands`, cluster.path(`${tag}.backup`)];
    const { revision } = await json("put", name, "k", "saved", "--ttl", "1h");
    expect(await json("backup", backup, "--prefix", `${tag}/`)).to.include({ partitions: 3, keys: 3 });
    await client.partition(name).put("k", "later");
    const change = await json("watch", name, "--after-revision", revision, "--limit", 1);
    expect(change).to.include({ type: "put", key: "k", value: "later" });
    await json("restore", backup, "--overwrite");
    expect(await json("get", name, "k")).to.include({ value: "saved" });
    expect(await json("partition", "show", name)).to.include({ name, keys: 1 });
    await cluster.settle();
    expect((await json("status")).nodes).to.have.length(cluster.nodes.length);
  });

  it(`lets the ${build.name} commands remove a member and add one`, async () => {
    const members = async () => (await json("member", "list")).members.map(({ name }) => name);
    expect(await json("member", "remove", "west-4")).to.include({ done: true });
    expect(await members()).to.have.members(cluster.nodes.slice(0, 3));
    await cluster.testbed.wipe("west-4");
    await cluster.start("west-4", nodesBuild);
    expect(await json("member", "add", "west-4", "--in", "west")).to.include({ done: true });
    await cluster.settle();
    expect((await partitionOf("data").get("b")).text()).to.equal("5!");
    await client.close();
  });
}
