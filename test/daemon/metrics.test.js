import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { randomBytes } from "node:crypto";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { DiskUsageMonitor } from "#dist/daemon/disk-usage.js";
import { Metrics } from "#dist/daemon/metrics/metrics.js";
import { put, Stage, threeZones } from "../scenarios/stage.js";
import { transfer, twoAccounts } from "../scenarios/two-accounts.js";
import { parseMetrics } from "../support/cluster.js";

const logger = { info() {}, warn() {}, error() {} };
const scrape = async (metrics, node) => parseMetrics(await metrics.scrape(node, true));

describe("the metrics' counters", () => {
  let metrics;
  let node;
  before(() => ([{ node }] = new Stage().machines));
  beforeEach(() => (metrics = new Metrics(logger, { usage: null })));

  it("count each event once, however often they are scraped", async () => {
    for (const event of ["lease_read", "lease_read", "quorum_read", "election_won"]) metrics.count(event);
    metrics.answered("order", "pending", 1);
    await scrape(metrics, node);
    metrics.count("lease_read");
    const { sum } = await scrape(metrics, node);
    expect(sum("dpaxos_reads_total", { mode: "lease" })).to.equal(3);
    expect(sum("dpaxos_reads_total")).to.equal(4);
    expect(sum("dpaxos_elections_won_total")).to.equal(1);
    expect(sum("dpaxos_events_total")).to.equal(5);
    expect(sum("dpaxos_requests_total", { request: "order", answer: "pending" })).to.equal(1);
  });

  it("time only requests that got a result, in seconds, with inclusive bucket bounds", async () => {
    for (const durationMs of [0.5, 1, 1.5, 9997]) metrics.answered("write", "txn", durationMs);
    metrics.answered("write", "elsewhere", 1);
    metrics.answered("read", "txn", 1);
    metrics.answered("list", "page", 1);
    const { sum } = await scrape(metrics, node);
    const bounds = ["0.00025", "0.001", "0.0025", "5", "+Inf"];
    expect(bounds.map((le) => sum("dpaxos_write_duration_seconds_bucket", { le }))).to.deep.equal([0, 2, 3, 3, 4]);
    expect([sum("dpaxos_write_duration_seconds_count"), sum("dpaxos_write_duration_seconds_sum")]).to.eql([4, 10]);
    expect(sum("dpaxos_read_duration_seconds_count")).to.equal(2);
  });

  it("report an overload to status", () => {
    metrics.answered("write", "unavailable", 1);
    expect(metrics.vitals.overloaded).to.equal(false);
    metrics.answered("write", "overloaded", 1);
    expect(metrics.vitals.overloaded).to.equal(true);
  });

  it("do not report a disk that cannot be measured as full", async () => {
    const { samples } = await scrape(metrics, node);
    expect(samples.map(({ name }) => name))
      .to.include("dpaxos_ready")
      .and.not.include("dpaxos_disk_free_bytes");
  });
});

describe("the metrics' gauges", () => {
  let metrics;
  before(() => (metrics = new Metrics(logger, { usage: null })));

  function begin(options) {
    const stage = new Stage(options);
    const user = stage.user("a");
    user.put("k", "v");
    const { leader, copies } = user.describe();
    const followers = copies.map(({ node }) => node).filter((node) => node !== leader);
    const gauge = async (name, labels) => (await scrape(metrics, stage.machine(leader).node)).sum(name, labels);
    return {
      stage,
      user,
      leader: stage.machine(leader),
      followers: followers.map((name) => stage.machine(name)),
      gauge,
    };
  }

  it("show a write that waits, and then the quorum that it lacks", async () => {
    const { stage, user, leader, followers, gauge } = begin();
    expect(await gauge("dpaxos_directory_reachable")).to.equal(1);
    for (const follower of followers) follower.kill();
    user.start(put("k", "w"));
    stage.run(50);
    expect(await gauge("dpaxos_requests_waiting")).to.equal(1);
    expect(await gauge("dpaxos_slots_in_flight")).to.equal(1);
    expect(await gauge("dpaxos_partitions_without_quorum")).to.equal(0);
    stage.until(() => leader.node.status.unheard.length === 2, "the followers to be missed");
    expect(await gauge("dpaxos_peers_down", { peer_zone: "a" })).to.equal(2);
    expect(await gauge("dpaxos_partitions_without_quorum")).to.be.at.least(1);
    expect(await gauge("dpaxos_directory_reachable")).to.equal(0);
  });

  it("show the lag of a replica whose disk is slow, and none for one that is down", async () => {
    const { stage, user, leader, followers, gauge } = begin();
    stage.run(50);
    expect(await gauge("dpaxos_replication_lag_slots")).to.equal(0);
    followers[0].disk.commit = () => undefined;
    for (let index = 0; index < 5; index++) user.put("k", `${index}`);
    expect(await gauge("dpaxos_replication_lag_slots")).to.equal(5);
    stage.until(() => leader.node.status.unreachable.length === 1, "the follower to count as down");
    expect(await gauge("dpaxos_replication_lag_slots")).to.equal(0);
    const stuck = await scrape(metrics, followers[0].node);
    expect(stuck.sum("dpaxos_node_state", { state: "disk-failed" })).to.equal(1);
    expect(stuck.sum("dpaxos_node_state")).to.equal(1);
  });

  it("name a stuck transaction and what it waits for, until it has finished", async () => {
    const { stage, prepare, untilFinished } = twoAccounts({ zones: threeZones });
    const ageSeconds = async () => {
      let total = 0;
      for (const { node } of stage.machines) {
        const { sum } = await scrape(metrics, node);
        total += sum("dpaxos_stuck_transaction_age_seconds", { partition: "bob", waits_for: "alice" });
      }
      return total;
    };
    const commit = prepare(transfer);
    const reconnect = stage.isolate(stage.namesIn("b"));
    commit();
    stage.run(30_000);
    expect(await ageSeconds()).to.be.within(30, 32);
    reconnect();
    untilFinished();
    stage.run(3000);
    expect(await ageSeconds()).to.equal(0);
  });

  it("show a move and its old intents while they last", async () => {
    const { stage, user } = begin({ zones: { a: 3, b: 3 } });
    const totals = async () => {
      const total = { moving: 0, with_old_intents: 0 };
      for (const { node } of stage.machines) {
        const { sum } = await scrape(metrics, node);
        for (const what of Object.keys(total)) total[what] += sum(`dpaxos_partitions_${what}`);
      }
      return total;
    };
    const move = user.start({ type: "order", order: { kind: "move", zone: "b" } });
    stage.until(
      () => stage.machines.some(({ node }) => node.member.partitions.stats.read().moving > 0),
      "the move to begin",
    );
    expect(await totals()).to.deep.equal({ moving: 1, with_old_intents: 0 });
    stage.until(
      () => stage.machines.some(({ node }) => node.member.partitions.stats.read().uncollected > 0),
      "the handoff",
    );
    expect(await totals()).to.deep.equal({ moving: 0, with_old_intents: 1 });
    stage.until(() => move.output, "the move to end");
    expect(await totals()).to.deep.equal({ moving: 0, with_old_intents: 0 });
  });
});

describe("the disk usage of a data directory", () => {
  let directory;
  before(async () => (directory = await mkdtemp(join(tmpdir(), "dpaxos-disk-"))));
  after(() => rm(directory, { recursive: true, force: true }));

  async function usageOf(path) {
    const monitor = await DiskUsageMonitor.start(path);
    monitor.close();
    return monitor.usage;
  }

  it("covers every file in it", async () => {
    await mkdir(join(directory, "inner"));
    for (const file of ["one", "inner/two"])
      await writeFile(join(directory, file), randomBytes(2 ** 20), { flush: true });
    const { dataBytes, freeBytes, totalBytes } = await usageOf(directory);
    expect(dataBytes / 2 ** 20).to.be.within(2, 2.5);
    expect(freeBytes).to.be.within(1, totalBytes - dataBytes);
  });

  it("is null for one that is gone", async () => {
    expect(await usageOf(join(directory, "gone"))).to.equal(null);
  });
});
