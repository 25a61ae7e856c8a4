import { expect } from "chai";
import { assert, UnknownVersionError } from "#dist/base/invariants.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { Metrics } from "#dist/daemon/metrics/metrics.js";
import { get, put, Stage } from "./stage.js";

function setUp(options) {
  const lines = [];
  const stage = new Stage({ ...options, trace: (line) => lines.push(line) });
  stage.allowsStops = true;
  const [user, other] = [stage.user("a"), stage.user("a", "q")];
  user.put("k", "precious");
  other.put("k", "untouched");
  const { leader, id } = user.describe();
  return { stage, lines, user, other, id, leader: stage.machine(leader) };
}

/** Runs `action` in a step of the partition at that node. */
function inStep(stage, machine, id, action) {
  const host = machine.partitions.loaded.get(id);
  host.context.soon(() => action(host));
  stage.run(1);
}

const breakInvariant = () => assert(false, "this is a test");
const stoppedAt = ({ node }) => node.status.stopped;

describe("a broken invariant", () => {
  it("stops the partition at its leader, and another replica takes over with no failed call", () => {
    const { stage, lines, user, other, id, leader } = setUp();
    const load = stage.load(user);
    stage.run(200);
    inStep(stage, leader, id, breakInvariant);
    stage.run(2000);
    const outputs = load.stop();
    expect(outputs.filter(({ code }) => code)).to.deep.equal([]);
    expect(user.get("n")).to.equal(String(outputs.length));
    expect(user.describe().leader).to.not.equal(leader.name);
    expect(lines.filter((line) => line.includes("a partition is stopped at this node p broken"))).to.have.length(1);
    expect(stoppedAt(leader)).to.deep.equal([{ partition: "p", cause: "broken invariant: this is a test" }]);
    expect(leader.node.status).to.include({ state: "up", damaged: 0 });
    expect(other.verify().ok).to.equal(true);
    stage.history.check();
  });

  it("keeps the node from voting, also after the partition was unloaded, until it restarts", () => {
    const { stage, user, id, leader } = setUp();
    const follower = stage.machine(stage.others(leader.name)[0]);
    inStep(stage, follower, id, breakInvariant);
    stage.until(() => !follower.partitions.loaded.has(id), "the partition to leave memory");
    const messages = stage.record(() => {
      user.put("k", "on the other two");
      leader.kill();
      expect(user.call(get("k")).code).to.equal("UNAVAILABLE");
    });
    const sent = messages.filter(({ from }) => from === follower.name).map(({ message }) => message.type);
    expect(sent).to.not.include.any.members(["accepted", "promise", "polled", "fetch"]);
    follower.kill();
    follower.start();
    expect(user.get("k")).to.equal("on the other two");
    expect(stoppedAt(follower)).to.deep.equal([]);
  });

  it("never stores the state that was in memory, and tells a client the cause", () => {
    const { stage, user, id, leader } = setUp({ zones: { a: 1 } });
    inStep(stage, leader, id, ({ paxos }) => (paxos.log.machine.head.revision += 5));
    expect(user.call(get("k")).message).to.match(/stopped at a1 .*only a slot changes a partition's revision/);
    stage.untilSilent();
    leader.kill();
    leader.start();
    expect(user.describe().revision).to.equal(1);
  });

  it("does not keep a partition with one replica from being deleted", () => {
    const { stage, user, id, leader } = setUp({ zones: { a: 1 } });
    inStep(stage, leader, id, breakInvariant);
    expect(user.call({ type: "destroy" })).to.include({ deleted: true });
    user.put("k", "new");
    expect(stoppedAt(leader)).to.deep.equal([]);
  });

  it("is found when one ballot proposes two values for a slot", () => {
    const { stage, user, id, leader } = setUp();
    const { message, to } = stage
      .record(() => user.put("k", "last"))
      .findLast(({ message }) => message.type === "accept" && message.values.length > 0);
    const follower = stage.machine(to);
    inStep(stage, follower, id, (host) => host.receive(leader.id, { ...message, values: [Uint8Array.of(1)] }));
    expect(stoppedAt(follower)[0].cause).to.match(/a ballot proposes one value for a slot/);
  });

  it("shows in the node's metrics", async () => {
    const { stage, id, leader } = setUp();
    inStep(stage, leader, id, breakInvariant);
    const text = await new Metrics({}, { usage: null }).scrape(leader.node, true);
    expect(text).to.match(/^dpaxos_partitions_stopped 1$/m);
  });

  it("fails a run of the simulator", () => {
    const { stage, id, leader } = setUp();
    stage.allowsStops = false;
    expect(() => inStep(stage, leader, id, breakInvariant))
      .to.throw(/stops p: broken invariant/)
      .with.property("name", "Violation");
  });
});

describe("a slot of a later version", () => {
  let known;
  afterEach(() => (StateMachine.prototype.apply = known));

  it("stops the partition, also as it is loaded, and leaves the copy whole for a release that knows it", () => {
    const { stage, user, leader } = setUp();
    const follower = stage.machine(stage.others(leader.name)[0]);
    known = StateMachine.prototype.apply;
    StateMachine.prototype.apply = function (value, ...rest) {
      if (stage.scheduler.current?.machine === follower && Buffer.from(value).includes("novel"))
        throw new UnknownVersionError("a slot has version 3");
      return known.call(this, value, ...rest);
    };
    for (let start = 0; start < 2; start++) {
      for (const value of ["novel", "later"]) expect(user.call(put("k", value)).code).to.equal(undefined);
      stage.until(() => follower.node.member?.partitions.stopped.count === 1, "the partition to stop");
      expect(stoppedAt(follower)[0].cause).to.match(/version 3, which this release does not know/);
      follower.kill();
      follower.start();
    }
    StateMachine.prototype.apply = known;
    stage.run(1000);
    expect(user.verify().ok).to.equal(true);
    expect(stage.counts.copy_damaged).to.equal(undefined);
  });
});
