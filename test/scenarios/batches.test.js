import { expect } from "chai";
import { decodeBatchMessage, isBatchMessage } from "#dist/wire/batch.js";
import { FrameReader } from "#dist/wire/frames.js";
import { get, put, Stage } from "./stage.js";

describe("batches between nodes", () => {
  /** Three partitions that a1 leads, and the binary messages that are published from then on. */
  function setUp(options) {
    const stage = new Stage({ zones: { a: 3 }, ...options });
    const client = stage.connect("a");
    const users = ["p", "q", "r"].map((name) => stage.user("a", name, client));
    for (const user of users) {
      user.put("k", "old");
      user.runOperation({ kind: "handoff", node: "a1" });
      user.put("k", "old");
    }
    const ids = users.map((user) => user.describe().id);
    stage.run(1000);
    const messages = [];
    const reader = new FrameReader(2);
    stage.network.onPublish = ({ name }, subject, payload) => {
      const body = subject.startsWith("dpaxos.peer.node") && reader.read(subject, payload);
      if (body instanceof Uint8Array && isBatchMessage(body))
        messages.push({ from: name, ...decodeBatchMessage(body) });
    };
    const putToAll = () => users.map((user) => user.start(put("k", "new")));
    const untilEnded = (calls) => stage.until(() => calls.every(({ output }) => output), "the calls to end");
    return { stage, users, ids, messages, putToAll, untilEnded };
  }

  it("sends each follower one batch for all partitions, and gets one acknowledgement without exceptions", () => {
    const { stage, ids, messages, putToAll, untilEnded } = setUp();
    const singles = stage.record(() => {
      untilEnded(putToAll());
      stage.run(20);
    });
    expect(messages.map(({ from }) => from).sort()).to.deep.equal(["a1", "a1", "a2", "a3"]);
    for (const { batch } of messages.slice(0, 2)) expect(batch.entries.map(({ id }) => id)).to.have.members(ids);
    for (const { acknowledgements } of messages.slice(2))
      expect(acknowledgements[0]).to.deep.include({ entryCount: 3, exceptions: [] });
    expect(singles.filter(({ from, message }) => from !== "a1" && message.type === "accepted")).to.have.length(6);
  });

  it("lets a follower apply the slots of partitions that are written equally often at different times", () => {
    const { stage, putToAll, untilEnded } = setUp();
    const loaded = [...stage.machine("a2").node.member.partitions.loaded.values()];
    const logs = loaded.filter(({ context }) => context.descriptor.name !== "").map(({ paxos }) => paxos.log);
    const appliedTogether = [];
    for (let round = 0; round < 70; round++) {
      const before = logs.map(({ stateSlot }) => stateSlot);
      untilEnded(putToAll());
      stage.run(5);
      appliedTogether.push(logs.filter(({ stateSlot }, index) => stateSlot > before[index]).length);
    }
    expect(appliedTogether.slice(1).filter((count) => count > 0)).to.deep.equal([1, 1, 1, 1, 1, 1]);
  });

  it("acknowledges a batch only once its slots are synced", () => {
    const { stage, users, ids, messages, untilEnded } = setUp({ policy: { reads: "quorum" } });
    for (const name of ["a2", "a3"]) stage.machine(name).disk.state = "stuck";
    // The batch ends with the round of a read, which has nothing to sync.
    const { partitions } = stage.machine("a1");
    const { context, paxos } = partitions.loaded.get(ids[1]);
    const write = users[0].start(put("k", "new"));
    stage.onMessage = ({ id, message }) => {
      if (message.type === "accept" && message.values.length > 0 && id === ids[0])
        context.soon(() => paxos.leader.replication.beginReadRound());
    };
    stage.run(100);
    expect(messages[0].batch.entries.at(-1).message.values).to.have.length(0);
    expect(messages[0].batch.entries[0].message.values).to.have.length(1);
    expect(write.output).to.equal(undefined);
    stage.machine("a2").disk.state = "healthy";
    untilEnded([write]);
    expect(users[0].get("k")).to.equal("new");
  });

  it("counts no entry that a follower has dropped, and all the others", () => {
    const { stage, users, ids, messages, putToAll, untilEnded } = setUp();
    const routers = ["a2", "a3"].map((name) => stage.machine(name).partitions.router);
    for (const router of routers) {
      const receive = router.receive.bind(router);
      router.receive = (from, item) => item.id === ids[1] || receive(from, item);
    }
    const writes = putToAll();
    stage.run(50);
    expect(messages.find(({ from }) => from === "a2").acknowledgements[0].exceptions).to.deep.equal([1]);
    expect(writes.map(({ output }) => output !== undefined)).to.deep.equal([true, false, true]);
    for (const router of routers) delete router.receive;
    untilEnded(writes);
    expect(users[1].call(get("k")).results[0].entry.value).to.equal("new");
  });

  it("sends an unusual answer alone, so that a follower that has missed a slot catches up", () => {
    const { stage, users, ids, messages, putToAll, untilEnded } = setUp();
    const restore = stage.network.cut(["a1"], ["a3"]);
    users[0].put("k", "missed");
    restore();
    const singles = stage.record(() => {
      untilEnded(putToAll());
      stage.run(20);
    });
    expect(messages.find(({ from }) => from === "a3").acknowledgements[0].exceptions).to.deep.equal([0]);
    const answer = singles.find(
      ({ from, id, message }) => from === "a3" && id === ids[0] && message.type === "accepted",
    );
    expect(answer.message.behind).to.equal(true);
  });
});
