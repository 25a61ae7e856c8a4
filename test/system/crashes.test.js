import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { defaultTuning } from "#dist/model/tuning.js";
import { connect as connectToNats } from "nats";
import { startCluster, until } from "../support/cluster.js";
import { expectExactCount, keepIncrementing } from "./load.js";

describe("one zone of real processes", () => {
  const nodes = ["local-1", "local-2", "local-3"];
  let cluster;
  let testbed;
  let client;

  before(async () => {
    cluster = await startCluster({ delay: false });
    ({ testbed } = cluster);
    client = await cluster.connect();
  });

  after(() => cluster?.stop());

  const eventsOf = async (node, event) => (await cluster.metrics(node)).sum("dpaxos_events_total", { event });
  const untilAllUp = () =>
    until(async () =>
      (await client.status()).nodes.every(({ state, unreachable }) => state === "up" && unreachable.length === 0),
    );

  it("counts eight clients' increments exactly while their leader is killed again and again, then every node", async () => {
    const clients = await Promise.all(Array.from({ length: 8 }, () => cluster.connect()));
    const counter = client.partition("counter");
    const load = keepIncrementing(clients.map((each) => each.partition("counter")));
    for (let round = 0; round < 3; round++) {
      await load.progress();
      const { leader } = await counter.describe();
      await testbed.kill(leader);
      await load.progress();
      await testbed.start(leader);
    }
    const values = await load.stop();
    await Promise.all(nodes.map((node) => testbed.kill(node)));

    const starting = Promise.all(nodes.map((node) => testbed.start(node)));
    const read = () => counter.get("n", { timeoutMs: 100 }).then((entry) => entry?.text() ?? "not found");
    expect(await until(read)).to.equal(String(values.length));
    await starting;
    await expectExactCount(counter, values);
    await untilAllUp();
    expect((await counter.verify()).ok).to.equal(true);
  });

  it("hands off on SIGTERM, so that no election follows and no call fails", async () => {
    const partition = client.partition("handed");
    const load = keepIncrementing([partition, partition]);
    await load.progress();
    const { leader, intents } = await partition.describe();
    await testbed.kill(leader, "SIGTERM");
    await load.progress();
    await expectExactCount(partition, await load.stop());
    expect((await partition.describe()).intents).to.deep.equal(intents);
    expect(JSON.parse(readFileSync(testbed.logFile(leader), "utf8").trim().split("\n").at(-1))).to.include({
      msg: "stopped",
    });
    await testbed.start(leader);
    await untilAllUp();
  });

  it("brings a follower that has missed more than the log holds up to date by snapshot", async () => {
    const partition = client.partition("missed");
    await partition.put("k", "v");
    const { leader } = await partition.describe();
    const follower = nodes.find((node) => node !== leader);
    await testbed.kill(follower);
    const bytes = defaultTuning.checkpointBytes + defaultTuning.logBytesMin;
    for (let round = 0; round < bytes / 250_000; round++) {
      await Promise.all(Array.from({ length: 250 }, (_, key) => partition.put(`k${key}`, `${round}`.padEnd(1000))));
    }
    await testbed.start(follower);
    await until(async () => (await eventsOf(follower, "snapshot_installed")) > 0);
    await until(async () => (await partition.verify()).ok);
  });

  it("repairs a flipped byte in a stopped replica's value, and never serves it", async () => {
    const partition = client.partition("flipped");
    const value = "a value that is easy to find ".repeat(4);
    await partition.put("k", value);
    // Verifying has every copy write its state, so the value lies in a row of its own.
    expect((await partition.verify()).ok).to.equal(true);
    const { leader } = await partition.describe();
    const victim = nodes.find((node) => node !== leader);
    await testbed.kill(victim, "SIGTERM");
    const file = join(testbed.manifest().nodes[victim].dataDir, "data.mdb");
    const bytes = readFileSync(file);
    for (let at = bytes.indexOf(value); at >= 0; at = bytes.indexOf(value, at + 1)) bytes[at + 3] ^= 1;
    writeFileSync(file, bytes);
    await testbed.start(victim);
    await untilAllUp();

    expect((await partition.handoff(victim)).leader).to.equal(victim);
    expect((await partition.get("k")).text()).to.equal(value);
    await until(async () => (await eventsOf(victim, "copy_repaired")) === 1);
    await until(async () => (await partition.verify()).ok);
  });

  it("counts and drops bytes that do not decode, and goes on", async () => {
    const nats = await connectToNats({ servers: testbed.natsUrl("local") });
    const subjects = ["peer.node.local-1.local-2", "peer.all.all.local-2", "client.node.local-1._.someclient"];
    for (const subject of subjects) nats.publish(`dpaxos.${subject}`, Buffer.from("this is not a frame at all"));
    await nats.drain();
    const dropped = async () =>
      (await cluster.metrics("local-1")).sum("dpaxos_messages_dropped_total", { reason: "damaged" });
    await until(async () => (await dropped()) === subjects.length);
    expect(await testbed.isReady("local-1")).to.equal(true);
  });
});
