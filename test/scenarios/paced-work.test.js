import { expect } from "chai";
import { put, Stage } from "./stage.js";

/** Writes to each of the users' partitions at once, and waits until all have succeeded. */
function writeAll(stage, users) {
  const writes = users.map((user) => user.start(put("k", "v")));
  stage.until(() => writes.every(({ output }) => output), "the writes");
  expect(writes.filter(({ output }) => output.code)).to.deep.equal([]);
}

function usersIn(stage, zone, count) {
  const client = stage.connect(zone);
  return Array.from({ length: count }, (_, index) => stage.user(zone, `user${index}`, client));
}

describe("work of several rounds (rule 22)", () => {
  it("moves a crowd's partitions one after another, the busiest first", () => {
    const stage = new Stage({ zones: { a: 1, b: 1 }, policy: { placement: "follow", nodeFailures: 0 } });
    writeAll(stage, usersIn(stage, "a", 24));
    const crowd = usersIn(stage, "b", 24);
    const startsAtMs = [];
    stage.onEvent = (event) => event === "followed_users" && startsAtMs.push(stage.scheduler.nowMs);
    const { id } = crowd.at(-1).describe();
    const messages = stage.record(() => {
      writeAll(stage, [...crowd, ...crowd, ...crowd, ...crowd, ...Array(40).fill(crowd.at(-1))]);
      stage.until(() => stage.counts.handoff === 24, "the crowd's partitions to follow");
    });
    for (const atMs of startsAtMs)
      expect(startsAtMs.filter((other) => other >= atMs && other < atMs + 100).length).to.be.at.most(3);
    const order = [...new Set(messages.filter(({ message }) => message.type === "teach").map((sent) => sent.id))];
    expect(order.indexOf(id)).to.be.below(3);
  });

  it("resumes deferred work at several hundred partitions a second, a window of them at a time", () => {
    const stage = new Stage({ tuning: { idleMs: 1000 } });
    const users = usersIn(stage, "a", 150);
    stage.machine("a3").kill();
    stage.run(1000);
    writeAll(stage, users);
    stage.untilSilent();
    const fetchedAtMs = new Map();
    stage.onMessage = ({ id, message }) => {
      if (message.type === "fetch" && !fetchedAtMs.has(id)) fetchedAtMs.set(id, stage.scheduler.nowMs);
    };
    stage.machine("a3").start();
    stage.until(() => fetchedAtMs.size >= 150, "the node to catch up");
    const times = [...fetchedAtMs.values()];
    expect(times.at(-1) - times[0]).to.be.below(450);
    for (const atMs of times) expect(times.filter((other) => other === atMs).length).to.be.at.most(48);
  });
});
