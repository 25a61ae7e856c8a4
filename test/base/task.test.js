import { expect } from "chai";
import { ConflictError, OutcomeUnknownError, UnavailableError } from "#dist/base/errors.js";
import { attempt, forEachConcurrently, withTimeout, launch, sleep, wait } from "#dist/base/task.js";
import { Process, Scheduler } from "../simulator/scheduler.js";

describe("a task", () => {
  let scheduler;
  let clock;
  const start = (task) => {
    const outcomes = [];
    const note = (outcome) => outcomes.push(outcome);
    return { outcomes, interrupt: launch(task, note, note) };
  };

  beforeEach(() => (clock = new Process((scheduler = new Scheduler()))));

  it("takes any number of waits that end at once", () => {
    function* count() {
      let sum = 0;
      while (sum < 100_000) sum += yield* wait((done) => done(1));
      return sum;
    }
    expect(start(count()).outcomes).to.deep.equal([100_000]);
  });

  it("ends once when it is interrupted, also inside a loop that ignores failures", () => {
    function* retryForEver() {
      for (;;) yield* attempt(sleep(clock, 10));
    }
    const { outcomes, interrupt } = start(retryForEver());
    const error = new UnavailableError("stop");
    interrupt(error);
    interrupt(new ConflictError("again"));
    scheduler.run(100);
    expect(outcomes).to.deep.equal([error]);
  });

  it("says so if the write that it was interrupted at may have been applied", () => {
    const unknown = new OutcomeUnknownError("perhaps");
    const { outcomes, interrupt } = start(wait((done) => () => done(unknown)));
    interrupt(new UnavailableError("stop"));
    expect(outcomes).to.deep.equal([unknown]);
  });

  it("fails at its deadline in a way that its caller can catch", () => {
    const late = new ConflictError("late");
    function* catchTimeout() {
      return [yield* attempt(withTimeout(clock, 10, sleep(clock, 20), () => late))];
    }
    const { outcomes } = start(catchTimeout());
    scheduler.run(100);
    expect(outcomes).to.deep.equal([[late]]);
  });

  it("works on a bounded number of items at once, and begins none after a failure", () => {
    const begun = [];
    const failure = new UnavailableError("no");
    const { outcomes } = start(
      forEachConcurrently([1, 2, 3, 4, 5, 6], 2, function* (item) {
        begun.push(`${item} at ${scheduler.nowMs}`);
        yield* sleep(clock, 10);
        if (item === 3) throw failure;
      }),
    );
    scheduler.run(100);
    expect([begun, outcomes]).to.deep.equal([["1 at 0", "2 at 0", "3 at 10", "4 at 10"], [failure]]);
  });
});
