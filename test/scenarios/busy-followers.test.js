import { expect } from "chai";
import { put, Stage } from "./stage.js";

/** A partition that is steady at all three nodes, with the log of one follower. */
function steadyPartition() {
  const stage = new Stage({ tuning: { idleMs: 60_000, nodeLogMs: 60_000 } });
  const user = stage.user("a");
  user.put("k", "v");
  const { id, leader } = user.describe();
  const [follower, other] = stage.others(leader).map((name) => stage.machine(name));
  stage.run(1000);
  return { stage, user, follower, other, log: follower.partitions.loaded.get(id).paxos.log };
}

describe("a follower", () => {
  it("applies a large slot only after it has acknowledged the next one", () => {
    const { stage, user, log } = steadyPartition();
    const writes = Array.from({ length: 20 }, (_, index) => user.start(put(`k${index}`, "v".repeat(100))));
    stage.until(() => writes.every(({ output }) => output), "the writes, which share a slot");
    const large = log.applied + 1;
    user.start(put("k", "w"));
    stage.until(() => log.applied >= large, "the follower to hear of the choice");
    expect(log.stateSlot).to.be.below(large);
    stage.run(10 * stage.syncMs);
    expect(log.stateSlot).to.equal(large);
  });

  it("leaves its small slots deferred when a peer goes down", () => {
    const { stage, user, other, log } = steadyPartition();
    for (const value of ["a", "b", "c"]) user.put("k", value);
    stage.run(10 * stage.syncMs);
    const { stateSlot } = log;
    expect(stateSlot).to.be.below(log.applied);
    other.kill();
    stage.run(2000);
    expect(log.stateSlot).to.equal(stateSlot);
  });

  it("is not asked again while it is slow to acknowledge", () => {
    const { stage, user, follower } = steadyPartition();
    const write = () => (user.put("k", "v"), stage.run(500));
    Object.assign(follower.disk, { state: "slow", slowMs: [400, 401] });
    write();
    const messages = stage.record(() => [1, 2, 3, 4].forEach(write));
    const proposals = messages.filter(({ to, message }) => to === follower.name && message.type === "accept");
    expect(proposals).to.have.length(4);
  });
});
