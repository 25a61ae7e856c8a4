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
    expect(run()).to.equal(12);
    for (const { done } of [...started.slice(0, 5), ...started.slice(0, 5)]) done();
    expect(run()).to.equal(12);
    started[5].done();
    expect(run()).to.equal(18);
  });

  it("runs fewer of the jobs that take several places", () => {
    const { queue, started, run } = setUp();
    for (let count = 0; count < 20; count++) queue.add({ priority: 0, places: 3, start: (done) => started.push(done) });
    expect(run()).to.equal(4);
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
    addMany(14).at(-1)();
    run();
    time.nowMs = 1000;
    queue.tick(0, true);
    expect([run(), queue.backlog]).to.deep.equal([13, 0]);
  });

  it("does not add to slow jobs while the node is behind, for up to 10 s", () => {
    const { queue, time, addMany, run } = setUp();
    const { length } = addMany(200);
    const first = run();
    time.nowMs = 9000;
    queue.tick(100, true);
    expect(run()).to.equal(first);
    time.nowMs = 10_000;
    queue.tick(100, true);
    expect(run()).to.be.within(first + 1, length - 1);
  });

  it("runs more at once while the node keeps up, and fewer while it is behind, but never none", () => {
    const { queue, started, addMany, run } = setUp();
    addMany(200);
    for (let ticks = 0; ticks < 20; ticks++) queue.tick(0, true);
    expect(run()).to.equal(96);
    for (let ticks = 0; ticks < 20; ticks++) queue.tick(50, true);
    for (const { done } of started) done();
    expect(run()).to.equal(96 + 12);
  });
});
