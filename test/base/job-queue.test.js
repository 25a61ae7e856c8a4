import { expect } from "chai";
import { JobQueue } from "#dist/base/job-queue.js";

/** A queue whose steps and clock the test runs. `started` has each job's name and its `done`, in the order of their starts. */
function setUp() {
  const [steps, started, time] = [[], [], { nowMs: 0 }];
  const queue = new JobQueue({ monotonicMs: () => time.nowMs }, (step) => steps.push(step));
  const add = (name, priority = 0) => queue.add({ priority, start: (done) => started.push({ name, done }) });
  const run = () => {
    while (steps.length > 0) steps.shift()({ isSpent: false, spend: () => undefined });
    return started.length;
  };
  const addMany = (count, priority) => Array.from({ length: count }, (_, index) => add(index, priority));
  return { queue, started, time, add, addMany, run };
}

describe("the queue of jobs", () => {
  it("runs a window of jobs at once, and starts more when half of them have ended", () => {
    const { started, addMany, run } = setUp();
    addMany(200);
    expect(run()).to.equal(48);
    for (const { done } of started.slice(0, 23)) [done(), done()];
    expect(run()).to.equal(48);
    started[23].done();
    expect(run()).to.equal(72);
  });

  it("takes the busiest first, but does not starve the others", () => {
    const { started, add, addMany, run } = setUp();
    add("idle");
    addMany(100, 10);
    add("busiest", 1000);
    run();
    expect(started.slice(0, 4).map(({ name }) => name)).to.deep.equal(["busiest", 0, 1, "idle"]);
  });

  it("gives away the places of jobs that never end, and starts no job that is cancelled", () => {
    const { queue, time, addMany, run } = setUp();
    addMany(50).at(-1)();
    run();
    time.nowMs = 1000;
    queue.tick(0);
    expect([run(), queue.backlog]).to.deep.equal([49, 0]);
  });

  it("runs fewer at once while the node is behind, but never none", () => {
    const { queue, started, addMany, run } = setUp();
    addMany(200);
    run();
    for (let ticks = 0; ticks < 20; ticks++) queue.tick(50);
    for (const { done } of started) done();
    expect(run()).to.equal(48 + 4);
  });
});
