import { expect } from "chai";
import { increment, Stage } from "./stage.js";

function putAll(user, keys, ttlMs) {
  const output = user.call({
    type: "txn",
    checks: [],
    ops: keys.map((key) => ({ op: "put", key, value: "7", ttlMs })),
  });
  expect(output.code, output.message).to.equal(undefined);
}

/** A partition with so many due keys that the background is still removing them, and `last` is the last in turn. */
function withBacklog() {
  const stage = new Stage();
  const user = stage.user("a", "t");
  for (let batch = 0; batch < 30; batch++) {
    const keys = Array.from({ length: 100 }, (_, index) => `k${batch}-${index}`);
    putAll(user, keys, 10_000);
  }
  putAll(user, ["last"], 10_000);
  for (const machine of stage.machines) machine.pause();
  stage.run(12_000);
  for (const machine of stage.machines) machine.resume();
  return user;
}

describe("a key with a lifetime (rule 15)", () => {
  it("outlives its deadline by the offset that clocks may have, and no longer", () => {
    const stage = new Stage();
    const user = stage.user("a", "t");
    putAll(user, ["k"], 2000);
    stage.run(2300);
    expect(user.get("k")).to.equal("7");
    stage.run(300);
    expect(user.get("k")).to.equal(undefined);
  });

  it("is gone for a read while the background has a backlog", () => {
    expect(withBacklog().get("last")).to.equal(undefined);
  });

  it("is gone for a write while the background has a backlog", () => {
    const user = withBacklog();
    expect(user.call(increment("last")).code).to.equal(undefined);
    expect(user.get("last")).to.equal("1");
  });
});
