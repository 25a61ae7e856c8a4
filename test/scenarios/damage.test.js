import { expect } from "chai";
import { recordKey } from "#dist/partition/stores/catalog.js";
import { layout } from "#dist/storage/layout.js";
import { get, Stage } from "./stage.js";

function setUp(options) {
  const stage = new Stage(options);
  const user = stage.user("a");
  user.put("k", "precious");
  const { leader, id } = user.describe();
  stage.untilSilent();
  return { stage, user, leader, id, follower: stage.machine(stage.others(leader)[0] ?? leader) };
}

const valueRow = ({ disk }) => disk.keys.find((key) => key.endsWith("skk"));

describe("damaged storage", () => {
  it("has verify name a damaged follower, and repair it", () => {
    const { stage, user, follower } = setUp();
    follower.disk.flipBit(valueRow(follower));
    const { ok, copies } = user.verify();
    expect(ok).to.equal(false);
    expect(copies.filter(({ state }) => state !== "equal")).to.deep.equal([
      { node: follower.name, state: "damaged", digest: null },
    ]);
    stage.until(() => stage.counts.copy_repaired === 1, "the repair");
    expect(user.verify().ok).to.equal(true);
  });

  it("keeps two leaders' requests to verify apart, though their serials are equal", () => {
    const { stage, user, id, follower } = setUp();
    user.verify();
    const { context, paxos } = follower.partitions.loaded.get(id);
    const { applied } = paxos.log;
    const [first, second] = context.cluster.topology.nodes.filter((node) => node !== context.self);
    const askToVerify = (asker, slot) => {
      const messages = stage.record(() => {
        context.soon(() => paxos.handle(asker, { type: "audit", serial: 7, slot }));
        stage.run(20);
      });
      return messages.find(({ message }) => message.type === "audited").message.state;
    };
    expect([askToVerify(first, applied), askToVerify(second, applied + 1)]).to.deep.equal(["whole", "working"]);
  });

  it("has verify notice a row that is missing altogether", () => {
    const { stage, user, follower } = setUp();
    stage.safety.tampered.add(follower.name);
    follower.disk.apply(new Map([[valueRow(follower), null]]));
    expect(user.verify().copies.find(({ node }) => node === follower.name).state).to.equal("damaged");
  });

  it("repairs two damaged copies from the third, though there is no leader meanwhile", () => {
    const { stage, user, leader, follower } = setUp();
    for (const machine of [follower, stage.machine(leader)]) machine.disk.flipBit(valueRow(machine));
    user.client.wait("p", { type: "verify" });
    expect(user.get("k")).to.equal("precious");
    stage.until(() => stage.counts.copy_repaired === 2, "both repairs");
    expect(user.verify().ok).to.equal(true);
  });

  it("rewrites a damaged promise from its second copy", () => {
    const { stage, user, leader, id, follower } = setUp();
    follower.disk.flipBit(recordKey(id, "replica"));
    stage.machine(leader).kill();
    expect(user.get("k")).to.equal("precious");
    expect(stage.counts.record_repaired).to.equal(1);
  });

  it("stops voting when both copies of its promise are damaged", () => {
    const { stage, user, leader, id, follower } = setUp();
    for (const key of [recordKey(id, "replica"), layout.secondCopy(recordKey(id, "replica"))])
      follower.disk.flipBit(key);
    const messages = stage.record(() => {
      user.put("k", "on the other two");
      stage.machine(leader).kill();
      expect(user.call(get("k")).code).to.equal("UNAVAILABLE");
    });
    expect(messages.filter(({ from }) => from === follower.name)).to.deep.equal([]);
    stage.machine(leader).start();
    expect(user.get("k")).to.equal("on the other two");
  });

  it("names the partition in the log if its copy is found damaged while it is loaded", () => {
    const lines = [];
    const { stage, user, follower } = setUp({ trace: (line) => lines.push(line) });
    follower.kill();
    follower.disk.flipBit(follower.disk.keys.findLast((key) => key.endsWith("sh")));
    follower.start();
    user.put("k", "later");
    stage.until(() => stage.counts.copy_repaired === 1, "the repair");
    expect(lines.filter((line) => line.includes("a copy is damaged p "))).to.have.length(1);
  });

  it("says so, and serves nothing, when the only copy is damaged", () => {
    const { user, follower } = setUp({ zones: { a: 1 } });
    follower.disk.flipBit(valueRow(follower));
    const { code, message } = user.call(get("k"));
    expect(code).to.equal("UNAVAILABLE");
    expect(message).to.match(/copy at a1 is damaged/);
  });
});
