import { expect } from "chai";
import { Stage } from "./stage.js";

describe("checkpoints", () => {
  it("come within their bound, and at different slots on each copy", () => {
    const stage = new Stage({ tuning: { checkpointBytes: 40_000 } });
    const user = stage.user("a");
    const writtenAt = stage.machines.map(() => new Set());
    const headOf = ({ disk }) => disk.get(disk.keys.findLast((key) => key.endsWith("sh")));
    user.put("k", "v");
    let heads = stage.machines.map(headOf);
    for (let write = 0; write < 400; write++) {
      user.put("k", "v".repeat(1000));
      const before = heads;
      heads = stage.machines.map(headOf);
      heads.forEach((head, index) => head === before[index] || writtenAt[index].add(write));
    }
    for (const { size } of writtenAt) expect(size).to.be.within(10, 25);
    const together = [...writtenAt[0]].filter((write) =>
      writtenAt.every((writes) => [write - 1, write, write + 1].some((near) => writes.has(near))),
    );
    expect(together.length).to.be.below(3);
  });
});

describe("a follower", () => {
  it("applies plain slots many at a time, and all of them before it serves or leads", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "0");
    stage.run(1000);
    const { id, leader } = user.describe();
    const { log } = stage.machines.find(({ name }) => name !== leader).partitions.loaded.get(id).paxos;
    const waiting = [];
    for (let count = 1; count <= 50; count++) {
      user.put("k", String(count));
      waiting.push(log.applied - log.stateSlot);
    }
    expect(Math.max(...waiting)).to.be.within(16, 32);
    expect(waiting.at(-1)).to.be.above(0);
    stage.machine(leader).kill();
    expect(user.get("k")).to.equal("50");
  });
});
