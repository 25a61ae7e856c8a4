import { expect } from "chai";
import { Store } from "#dist/storage/store.js";
import { RandomSource } from "../simulator/random-source.js";
import { SimulatedDisk } from "../simulator/disk.js";
import { Process, Scheduler } from "../simulator/scheduler.js";
import { commitSchedulerOn } from "./commit-scheduler.js";

describe("the budget for background work", () => {
  let scheduler;
  let clock;
  let disk;
  let store;
  let commits;

  beforeEach(() => {
    scheduler = new Scheduler();
    clock = new Process(scheduler);
    disk = new SimulatedDisk(scheduler, new RandomSource(1), 1);
    disk.attach(clock);
    commits = [];
    const commit = disk.commit.bind(disk);
    disk.commit = (writes, done) => (commits.push(writes), commit(writes, done));
    store = new Store(disk, clock, commitSchedulerOn(clock), { synced: () => undefined });
    scheduler.run(1);
  });

  /** Starts a job that handles `rows` rows, and returns how many it has handled so far in each step. */
  function startJob(rows, handle = () => undefined, rowBytes = 10) {
    const job = { steps: [], left: rows };
    const step = (budget) => {
      const before = job.left;
      do {
        handle(--job.left);
        budget.spend(1, rowBytes);
      } while (job.left > 0 && !budget.isSpent);
      job.steps.push({ atMs: scheduler.nowMs, rows: before - job.left });
      if (job.left > 0) store.background.run(step);
    };
    store.background.run(step);
    return job;
  }

  function callAllTheTime() {
    store.background.noteCall(clock.monotonicMs());
    clock.after(1, callAllTheTime);
  }

  const finish = (...jobs) => expect(scheduler.runUntil(() => jobs.every(({ left }) => !left), 60_000)).to.equal(true);
  const largestStep = ({ steps }) => Math.max(...steps.map(({ rows }) => rows));

  it("works without pauses on an idle node, and in smaller steps with pauses while it serves calls", () => {
    const alone = startJob(100_000);
    finish(alone);
    expect([largestStep(alone), Math.round(scheduler.nowMs)]).to.deep.equal([1024, 1]);
    callAllTheTime();
    const amidCalls = startJob(100_000);
    finish(amidCalls);
    expect(largestStep(amidCalls)).to.equal(256);
    expect(scheduler.nowMs).to.be.within(1000, 2000);
  });

  it("bounds a step by bytes too", () => {
    const job = startJob(100, undefined, 300_000);
    finish(job);
    expect(largestStep(job)).to.equal(4);
  });

  it("lets jobs take turns within the one budget", () => {
    callAllTheTime();
    const jobs = [startJob(50_000), startJob(50_000), startJob(1000)];
    finish(jobs[2]);
    for (const { steps } of jobs) expect(steps.length).to.be.within(4, 5);
    finish(...jobs);
    const times = jobs.flatMap(({ steps }) => steps.filter(({ rows }) => rows === 256).map(({ atMs }) => atMs));
    expect(new Set(times).size).to.equal(times.length);
  });

  it("puts one slice into a commit at most, however slow the disk is", () => {
    disk.state = "slow";
    const write = (job) => (row) => store.put(`${job}${row}`, Uint8Array.of(1));
    finish(startJob(5000, write("a")), startJob(5000, write("b")));
    expect(Math.max(...commits.map(({ size }) => size))).to.equal(1024);
  });

  it("goes on whatever it is charged", () => {
    callAllTheTime();
    store.background.charge(1e9, 1e12);
    const job = startJob(3, undefined, 1e12);
    finish(job);
    expect(job.steps.map(({ atMs }) => Math.round(atMs))).to.deep.equal([101, 201, 301]);
  });

  it("runs no step that was cancelled, and none once the store is closed", () => {
    const ran = [];
    store.background.run(() => ran.push("cancelled"))();
    store.background.run(() => ran.push("kept"));
    scheduler.run(10);
    store.background.run(() => ran.push("late"));
    store.close();
    scheduler.run(10);
    expect(ran).to.deep.equal(["kept"]);
  });

  it("cuts a backlog of writes into commits of a few megabytes, between turns and in order", () => {
    disk.state = "stuck";
    const synced = [];
    for (let turn = 0; turn < 20; turn++) {
      for (const half of "ab") store.put(`${turn}${half}`, Buffer.alloc(2 ** 19, turn));
      store.put("last", Uint8Array.of(turn));
      store.afterSync(store.position, () => synced.push([turn, disk.get(`${turn}b`)?.[0]]));
      scheduler.run(1);
      expect([store.get("last")[0], [...store.scan("0", "z")].length]).to.deep.equal([turn, 2 * turn + 3]);
    }
    disk.state = "healthy";
    scheduler.run(1000);
    expect(commits.map(({ size }) => (size - 1) / 2)).to.deep.equal([1, 4, 4, 4, 4, 3]);
    expect(synced).to.deep.equal(Array.from({ length: 20 }, (_, turn) => [turn, turn]));
    expect(store.pendingBytes).to.equal(0);
  });
});
