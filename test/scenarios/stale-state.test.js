import { expect } from "chai";
import { put, Stage } from "./stage.js";

describe("a mirror that is elected while its old leader lives", () => {
  it("goes on reading what it writes", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 }, policy: { mirrors: ["b"] }, tuning: { batchBytesMax: 1 } });
    const user = stage.user("a");
    const traveller = stage.user("b");
    user.put("k", "first");
    stage.run(2000);
    const { leader, copies } = user.describe();
    const mirror = copies.find(({ role }) => role === "mirror").node;
    const newReplicas = ["b1", "b2", "b3"].filter((name) => name !== mirror);

    // The mirror misses three slots, which the other replicas have accepted and do not know to be chosen.
    const mendMirror = [stage.network.cut([leader], [mirror]), stage.network.cut([mirror], [leader])];
    const writes = ["x", "y", "z"].map((key) => user.start(put(key, "v")));
    stage.until(() => writes.every(({ output }) => output), "the three writes");
    const others = stage.others(leader, mirror);
    const mendRest = [stage.network.cut([leader], others), stage.network.cut(others, [leader])];
    stage.run(40_000);

    stage.onEvent = (event, machine) => {
      if (event !== "election_won" || machine.name !== mirror) return;
      for (const mend of mendMirror) mend();
      for (const name of newReplicas) stage.machine(name).disk.state = "stuck";
    };
    traveller.elect(mirror);
    stage.run(1900);
    stage.onEvent = () => undefined;
    for (const name of newReplicas) stage.machine(name).disk.state = "healthy";
    for (const mend of mendRest) mend();

    traveller.put("after", "v");
    expect(traveller.get("after")).to.equal("v");
    expect(traveller.get("z")).to.equal("v");
    stage.history.check();
  });
});
