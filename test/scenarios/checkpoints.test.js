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
