import { expect } from "chai";
import { get, put, Stage, threeZones } from "./stage.js";

/** A partition under `placement: follow` that its owner has written in zone a, and a visitor in zone b. */
function setUp(policy = {}) {
  const stage = new Stage({ zones: threeZones, policy: { placement: "follow", ...policy } });
  const owner = stage.user("a");
  owner.put("k", "v");
  return { stage, owner, visitor: stage.user("b") };
}

/** Makes the call `times` times, with a pause after each. */
function repeat(stage, user, input, { times, pauseMs = 0, ...options }) {
  for (let turn = 0; turn < times; turn++) {
    expect(user.call(input, options).code).to.equal(undefined);
    stage.run(pauseMs);
  }
}

function zoneAtRest(stage, user) {
  stage.untilSilent();
  return user.describe().zone;
}

const list = { type: "list", prefix: "", limit: 10 };

describe("reads from another zone", () => {
  it("leave the partition with its owner, who still has it when her zone is cut off", () => {
    const { stage, owner, visitor } = setUp();
    repeat(stage, visitor, get("k"), { times: 3 });
    stage.run(5000);
    stage.isolate(stage.namesIn("a"));
    expect(owner.get("k")).to.equal("v");
  });

  it("move nothing in a burst, however large", () => {
    const { stage, owner, visitor } = setUp();
    for (let turn = 0; turn < 40; turn++) {
      for (let caller = 0; caller < 20; caller++) visitor.client.call("p", caller % 2 ? list : get("k"), {}, () => {});
      stage.run(100);
    }
    expect(zoneAtRest(stage, owner)).to.equal("a");
  });

  for (const [bursts, pauseMs] of [
    [4, 8000],
    [10, 16_000],
  ]) {
    it(`move nothing in ${bursts} bursts that are ${pauseMs} ms apart`, () => {
      const { stage, owner, visitor } = setUp();
      for (let burst = 0; burst < bursts; burst++) {
        repeat(stage, visitor, get("k"), { times: 10 });
        stage.run(pauseMs);
      }
      expect(zoneAtRest(stage, owner)).to.equal("a");
    });
  }

  it("do not add to the weight of a single write", () => {
    const { stage, owner, visitor } = setUp();
    visitor.put("k", "w");
    repeat(stage, visitor, get("k"), { times: 20 });
    expect(zoneAtRest(stage, owner)).to.equal("a");
  });

  for (const [pauseMs, times] of [
    [50, 65],
    [3000, 10],
  ]) {
    it(`move the partition when one comes every ${pauseMs} ms for seconds`, () => {
      const { stage, owner, visitor } = setUp();
      repeat(stage, visitor, get("k"), { times, pauseMs });
      expect(zoneAtRest(stage, owner)).to.equal("b");
    });
  }

  it("in a burst do not move the replicas to a leader that was handed the partition", () => {
    const { stage, owner, visitor } = setUp();
    owner.runOperation({ kind: "handoff", node: "b1" });
    stage.run(70_000);
    repeat(stage, visitor, get("k"), { times: 20 });
    stage.untilSilent();
    expect(stage.counts.followed_users).to.equal(undefined);
  });
});

describe("a write from another zone", () => {
  it("counts once, however often it is sent", () => {
    const { stage, owner, visitor } = setUp();
    visitor.get("k");
    const mend = stage.network.cut(stage.namesIn("a"), [visitor.client.name]);
    const write = visitor.start(put("k", "w"), { timeoutMs: 60_000 });
    stage.run(20_000);
    mend();
    stage.until(() => write.output, "the write");
    expect(zoneAtRest(stage, owner)).to.equal("a");
  });
});

describe("reads from the partition's own zone", () => {
  it("keep it there, starting with the first read", () => {
    const { stage, owner, visitor } = setUp();
    for (let turn = 0; turn < 20; turn++) {
      owner.get("k");
      visitor.put("k", `${turn}`);
    }
    expect(zoneAtRest(stage, owner)).to.equal("a");
  });
});

describe("requests with follow: false", () => {
  it("never move the partition", () => {
    const { stage, owner, visitor } = setUp();
    for (const input of [put("k", "w"), get("k"), list])
      repeat(stage, visitor, input, { times: 60, pauseMs: 200, follow: false });
    expect(zoneAtRest(stage, owner)).to.equal("a");
  });

  it("do not stop it from following a user who has moved", () => {
    const { stage, owner, visitor } = setUp();
    for (let turn = 0; turn < 20; turn++) {
      repeat(stage, owner, get("k"), { times: 5, follow: false });
      visitor.put("k", `${turn}`);
    }
    expect(zoneAtRest(stage, owner)).to.equal("b");
  });

  it("create a partition in the writer's zone, as any first write does", () => {
    const { stage } = setUp();
    const writer = stage.user("c", "new");
    repeat(stage, writer, put("k", "v"), { times: 1, follow: false });
    expect(zoneAtRest(stage, writer)).to.equal("c");
  });
});
