/** Rule 23, on links with a rate. Each test counts bytes, elections and simulated time. */
import { expect } from "chai";
import { setRule } from "#dist/admin/policy-rules.js";
import { checkTxn } from "#dist/sdk/arguments.js";
import { callTxn } from "#dist/rpc/data-calls.js";
import { FrameWriter } from "#dist/wire/frames.js";
import { compactRequests } from "../wire/released-forms.js";
import { subjects } from "#dist/wire/subjects.js";
import { get, increment, nodesIn, put, Stage, threeZones } from "./stage.js";

const mebibyte = 1 << 20;
const patient = { timeoutMs: 120_000 };
const valueOf = (index, bytes) => String(index).padEnd(bytes, "x");
const copyMs = (bytes, mbit) => (bytes * 8) / (mbit * 1000);
const fourMebibytes = {
  type: "txn",
  checks: [],
  ops: [0, 1, 2, 3].map((index) => ({ op: "put", key: `k${index}`, value: valueOf(index, mebibyte) })),
};

/** Gives every link between zones that rate. Returns the means to measure what has happened since. */
function throttle(stage, mbit) {
  const zones = stage.config.zones.map(({ name }) => name);
  for (const a of zones) for (const b of zones) if (a < b) stage.network.throttle(a, b, mbit);
  const changesOf = () => stage.machines.reduce((sum, { node }) => sum + (node.member?.detector.changes ?? 0), 0);
  const [startedAtMs, elections, changes] = [stage.scheduler.nowMs, stage.counts.election_started, changesOf()];
  return {
    tookMs: () => stage.scheduler.nowMs - startedAtMs,
    bytes: (from, to) => stage.network.streamOf(from, to).bytes,
    expectCalm() {
      expect(stage.counts.election_started, "elections").to.equal(elections);
      expect(changesOf(), "nodes taken for dead").to.equal(changes);
      for (const from of zones)
        for (const to of zones.filter((zone) => zone !== from))
          expect(stage.network.streamOf(from, to).queueMsMax, `the queue from ${from} to ${to}`).to.be.below(500);
    },
  };
}

/** Keeps calling one at a time. `stop` gives the slowest call's time, and fails if any call has. */
function keepCalling(stage, user, input) {
  let [slowestMs, failure, isStopping, hasStopped] = [0, undefined, false, false];
  const next = () => {
    const startedAtMs = stage.scheduler.nowMs;
    user.client.call(user.name, input, {}, ({ message }) => {
      slowestMs = Math.max(slowestMs, stage.scheduler.nowMs - startedAtMs);
      failure ??= message;
      if (isStopping) hasStopped = true;
      else user.client.process.after(200, next);
    });
  };
  next();
  return () => {
    isStopping = true;
    stage.until(() => hasStopped, "the last call");
    expect(failure).to.equal(undefined);
    return slowestMs;
  };
}

function userOf(stage, zone, name) {
  return { ...stage.user(zone, name), name };
}

function expectDone(output) {
  expect(output.code, output.message).to.equal(undefined);
  return output;
}

describe("slow links", () => {
  it("carry a new membership to a peer only a few times, however many messages leave before its answer", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 }, policy: { mirrors: ["b"] }, rttMs: () => 200 });
    const user = stage.user("a");
    user.put("k", "v");
    stage.run(1000);
    const load = stage.load(user, { callers: 1, everyMs: 20 });
    throttle(stage, 1);
    const { client } = user;
    const copiesBySubject = new Map();
    stage.network.onPublish = ({ zone }, subject, payload) => {
      if (zone === "a" && subject.startsWith("dpaxos.peer.node.b") && Buffer.from(payload).includes("a new rule"))
        copiesBySubject.set(subject, (copiesBySubject.get(subject) ?? 0) + 1);
    };
    const rule = { match: "a new rule", ...user.describe().policy };
    expect(client.perform(setRule(client.wire, rule, 5000))?.message).to.equal(undefined);
    stage.run(2000);
    load.stop();
    // Two envelopes carry it, and the peer may also ask for it.
    expect(Math.max(...copiesBySubject.values())).to.be.within(2, 3);
  });

  describe("a move of 4 MiB", () => {
    const cases = [
      ...[2, 5, 20].map((mbit) => ({ mbit, valueBytes: mebibyte, from: "its log" })),
      { mbit: 2, valueBytes: mebibyte, from: "a snapshot" },
      { mbit: 5, valueBytes: 1024, from: "a snapshot" },
    ];
    for (const { mbit, valueBytes, from } of cases) {
      it(`in values of ${valueBytes} bytes, from ${from}, crosses ${mbit} Mbit/s once and holds up no one`, () => {
        const tuning = from === "its log" ? { logBytesMin: 16 * mebibyte } : {};
        const stage = new Stage({ zones: { a: 3, b: 3 }, tuning });
        const owner = stage.user("a");
        const perCall = mebibyte / valueBytes / 2;
        for (let first = 0; first < (4 * mebibyte) / valueBytes; first += Math.ceil(perCall)) {
          const ops = Array.from({ length: Math.ceil(perCall) }, (_, index) => first + index);
          const txn = ops.map((index) => ({ op: "put", key: `k${index}`, value: valueOf(index, valueBytes) }));
          expectDone(owner.client.wait("p", { type: "txn", checks: [], ops: txn }));
        }
        // An idle partition keeps less log than it has state, so the log no longer begins at the first slot.
        if (from === "a snapshot") stage.untilSilent();
        stage.user("a", "other").put("k", "v");
        const reader = userOf(stage, "b", "other");
        reader.get("k");

        const links = throttle(stage, mbit);
        const stop = keepCalling(stage, reader, get("k"));
        const { leader } = owner.runOperation({ kind: "move", zone: "b" });
        expect(links.tookMs()).to.be.below(2 * copyMs(4 * mebibyte, mbit) + 3000);
        expect(stop()).to.be.below(500);
        expect(leader).to.match(/^b/);
        expect(links.bytes("a", "b")).to.be.within(4 * mebibyte, 5 * mebibyte);
        expect(stage.counts.snapshot_installed ?? 0).to.equal(from === "a snapshot" ? 3 : 0);
        links.expectCalm();
        expect(owner.verify().ok).to.equal(true);
      });
    }

    it("ends when the node that was copying for its zone dies", () => {
      const stage = new Stage({ zones: { a: 3, b: 3 } });
      const owner = stage.user("a");
      expectDone(owner.call(fourMebibytes));
      // The leader asks a node of that zone to lead, which must not be the one that dies.
      const { leader: successor } = owner.runOperation({ kind: "move", zone: "b" });
      owner.runOperation({ kind: "move", zone: "a" });
      throttle(stage, 5);
      let first;
      stage.onMessage = ({ from, to, id, message }) => {
        if (id !== 0 && ["slots", "rows"].includes(message.type)) first ??= to;
        return message.type !== "fetch" || from !== successor || first !== undefined;
      };
      const move = owner.start({ type: "order", order: { kind: "move", zone: "b" } }, patient);
      stage.until(() => first, "the copy to begin");
      stage.run(2000);
      stage.machine(first).kill();
      stage.until(() => move.output, "the move");
      expect(expectDone(move.output).description.leader).to.equal(successor);
    });
  });

  describe("a move that has succeeded", () => {
    it("has filled every replica that is up, also one that seemed to be down, so a failover is as quick as ever", () => {
      const stage = new Stage({ zones: { a: 3, b: 3 } });
      const owner = stage.user("a");
      owner.put("k", "v");
      const { leader: successor } = owner.runOperation({ kind: "move", zone: "b" });
      owner.runOperation({ kind: "move", zone: "a" });
      owner.put("large", valueOf("large", mebibyte));
      const slow = stage.machine(nodesIn("b").find((name) => name !== successor));
      // The node stands still under the load of its copy, for long enough to count as down.
      stage.onMessage = ({ from, message }) => {
        if (from !== slow.name || message.type !== "fetch") return true;
        stage.onMessage = () => true;
        slow.pause();
        stage.scheduler.after(3500, () => slow.resume());
        return true;
      };
      owner.runOperation({ kind: "move", zone: "b" });
      expect(stage.holdersOf("largexxx")).to.include.members(nodesIn("b"));
      const user = stage.user("b");
      stage.machine(successor).kill();
      const killedAtMs = stage.scheduler.nowMs;
      user.put("k", "after");
      expect(stage.scheduler.nowMs - killedAtMs).to.be.below(2000);
    });
  });

  describe("a transaction of 4 MiB with zoneFailures: 1", () => {
    function setUp() {
      const stage = new Stage({ zones: threeZones, policy: { zoneFailures: 1 } });
      const [writer, other] = [userOf(stage, "a", "p"), userOf(stage, "a", "other")];
      for (const user of [writer, other]) user.put("n", "0");
      stage.run(2000);
      return { stage, writer, other };
    }

    for (const mbit of [2, 5, 20]) {
      it(`crosses ${mbit} Mbit/s once to each zone, while reads and other commits go on`, () => {
        const { stage, writer, other } = setUp();
        const reader = userOf(stage, "a", "p");
        stage.network.throttle(writer.client.name, "a", Infinity);
        const links = throttle(stage, mbit);
        const stops = [keepCalling(stage, other, increment("n")), keepCalling(stage, reader, get("n"))];
        expectDone(writer.call(fourMebibytes, patient));
        expect(links.tookMs()).to.be.below(1.3 * copyMs(4 * mebibyte, mbit) + 1000);
        for (const stop of stops) expect(stop()).to.be.below(500);
        stage.run(5000);
        for (const zone of ["b", "c"]) expect(links.bytes("a", zone)).to.be.within(4 * mebibyte, 5 * mebibyte);
        expect(stage.network.streamOf(writer.client.name, "a").bytes).to.be.below(4.2 * mebibyte);
        links.expectCalm();
        expect(writer.verify().ok).to.equal(true);
      });
    }

    it("crosses once to a zone that is slower than the quorum, while small writes follow it", () => {
      const { stage, writer } = setUp();
      const links = throttle(stage, 100);
      stage.network.throttle("a", "c", 2);
      expectDone(writer.call(fourMebibytes, patient));
      const stop = keepCalling(stage, writer, increment("n"));
      stage.run(25_000);
      expect(stop()).to.be.below(500);
      expect(links.bytes("a", "c")).to.be.within(4 * mebibyte, 5 * mebibyte);
      links.expectCalm();
      expect(writer.verify().ok).to.equal(true);
    });

    it("is committed before a handoff to another zone, and so does not cross with the ballot", () => {
      const { stage, writer } = setUp();
      const links = throttle(stage, 5);
      const write = writer.start(fourMebibytes, patient);
      stage.run(500);
      expect(writer.runOperation({ kind: "handoff", node: "b1" }).leader).to.equal("b1");
      expectDone(write.output);
      expect(links.bytes("a", "b") + links.bytes("b", "a")).to.be.below(5 * mebibyte);
      links.expectCalm();
    });

    it("sets off no election when a fast link turns slow with much of it already published", () => {
      const { stage, writer } = setUp();
      expectDone(writer.call(fourMebibytes, patient));
      throttle(stage, 5);
      const elections = stage.counts.election_started;
      expectDone(writer.call(fourMebibytes, patient));
      expect(stage.network.streamOf("a", "b").queueMsMax).to.be.above(3000);
      expect(stage.network.streamOf("a", "b").bytes).to.be.below(5 * mebibyte);
      expect(stage.counts.election_started).to.equal(elections);
    });

    it("is sent again, once to each zone, when a part of it is lost", () => {
      const { stage, writer } = setUp();
      const links = throttle(stage, 20);
      const pending = writer.start(fourMebibytes, patient);
      stage.run(800);
      const mend = stage.network.cut(nodesIn("a"), nodesIn("b", "c"));
      stage.run(300);
      mend();
      stage.until(() => pending.output, "the commit");
      expectDone(pending.output);
      stage.run(5000);
      for (const zone of ["b", "c"]) expect(links.bytes("a", zone)).to.be.within(7 * mebibyte, 9 * mebibyte);
      links.expectCalm();
    });

    /** Loses the acknowledgements and, with `local`, the proposals in zone a. Kills the leader once the others hold the slot. */
    function killLeaderBeforeCommit({ local }) {
      const { stage, writer } = setUp();
      const { leader, slot } = writer.describe();
      const links = throttle(stage, 5);
      const holders = new Set();
      stage.onMessage = ({ from, to, id, message }) => {
        if (id === 0) return true;
        if (message.type === "accept" && local && to.startsWith("a") && message.values.length > 0) return false;
        if (message.type !== "accepted" || message.matched <= slot) return true;
        if (!from.startsWith("a")) holders.add(from);
        return false;
      };
      writer.start(fourMebibytes, { timeoutMs: 3000 });
      stage.until(() => holders.size === 6, "the other zones to hold the slot");
      stage.machine(leader).kill();
      stage.onMessage = () => true;
      const elections = stage.counts.election_started;
      writer.elect(nodesIn("a").find((name) => name !== leader));
      expect(writer.get("k3", patient)).to.have.length(mebibyte);
      expect(stage.counts.election_started - elections).to.be.at.most(3);
      return links.bytes("b", "a") + links.bytes("c", "a");
    }

    it("is not sent back in promises to a candidate that holds it", () => {
      expect(killLeaderBeforeCommit({ local: false })).to.be.below(mebibyte);
    });

    it("is sent back in one promise to a candidate that lacks it", () => {
      expect(killLeaderBeforeCommit({ local: true })).to.be.within(4 * mebibyte, 5 * mebibyte);
    });
  });

  describe("a client", () => {
    for (const mbit of [2, 3]) {
      it(`on ${mbit} Mbit/s puts and gets 1 MiB, each once, while its small calls go on`, () => {
        const stage = new Stage();
        const user = userOf(stage, "a", "p");
        const other = { ...stage.user("a", "other", user.client), name: "other" };
        for (const each of [user, other]) each.put("k", "v");
        const { name } = user.client;
        stage.network.throttle(name, "a", mbit);
        const stop = keepCalling(stage, other, increment("n"));
        expectDone(user.call(put("k", valueOf(1, mebibyte)), patient));
        expect(user.get("k", patient)).to.equal(valueOf(1, mebibyte));
        expect(stop()).to.be.below(500);
        stage.run(10_000);
        expect(stage.network.streamOf(name, "a").bytes).to.be.within(mebibyte, 1.1 * mebibyte);
        expect(stage.network.streamOf("a", name).bytes).to.be.within(mebibyte, 1.1 * mebibyte);
      });
    }

    it("waits for an answer that is not paced, as an older node's is not, while its bytes arrive", () => {
      const stage = new Stage();
      const user = stage.user("a");
      user.put("k", valueOf(1, mebibyte));
      const { client } = user;
      const { id: partition, leader } = user.describe();
      stage.network.throttle(client.name, "a", 2);
      // A node paces no answer to a request that does not offer to answer probes.
      const { transport } = client.wire.rpc;
      const bus = stage.network.busFor({ ...client, isClient: true });
      transport.send = (node, number, request) =>
        new FrameWriter(bus, stage.random.next).publish(
          subjects.request("client", node, client.wire.rpc.id),
          [[number, request]],
          (requests) => compactRequests(null, "a", requests),
        );
      const read = { type: "read", partition, atLeast: null, checks: [], ops: [{ op: "get", key: "k" }] };
      const answer = stage.finish((done) => client.wire.rpc.ask(leader, read, 1000, done));
      expect(answer?.results[0].entry.value).to.have.length(mebibyte);
      expect(stage.network.streamOf("a", client.name).queueMsMax).to.be.above(3000);
    });

    it("gets several large values at once from several nodes, each once", () => {
      const stage = new Stage();
      const client = stage.connect("a");
      const users = ["p", "q", "r", "s"].map((name) => stage.user("a", name, client));
      for (const user of users) user.put("k", valueOf(1, mebibyte));
      stage.network.throttle(client.name, "a", 2);
      const calls = [...users, ...users].map((user) => user.start(get("k"), patient));
      stage.until(() => calls.every(({ output }) => output), "the answers");
      for (const { output } of calls) expectDone(output);
      stage.run(10_000);
      expect(stage.network.streamOf("a", client.name).bytes).to.be.within(8 * mebibyte, 8.5 * mebibyte);
    });

    it("writes and reads 4 MiB in another zone over 2 Mbit/s, each once, and no node is taken for dead", () => {
      const stage = new Stage({ zones: { a: 3, b: 3 } });
      stage.user("a").put("k", "v");
      const user = stage.user("b");
      user.get("k");
      const links = throttle(stage, 2);
      expectDone(user.call(fourMebibytes, patient));
      const ops = fourMebibytes.ops.map(({ key }) => ({ op: "get", key }));
      expectDone(user.call({ type: "txn", checks: [], ops }, patient));
      for (const [from, to] of ["ab", "ba"]) expect(links.bytes(from, to)).to.be.within(4 * mebibyte, 4.5 * mebibyte);
      links.expectCalm();
    });

    it("that makes a backup keeps its snapshot while a piece takes long to arrive", () => {
      const stage = new Stage();
      const user = stage.user("a");
      for (const key of ["k0", "k1"]) user.put(key, valueOf(key, mebibyte));
      stage.network.throttle(user.client.name, "a", 0.7);
      const { node, partition, serial, cursor } = expectDone(user.client.wait("p", { type: "export" }, patient));
      const request = { type: "exportCopy", partition, serial, cursor };
      const next = stage.finish((done) => user.client.wire.rpc.ask(node, request, 1000, done));
      expect(next).to.include({ type: "exported", serial });
    });

    it("that is a node, as for HTTP, writes and reads 1 MiB in another zone over 2 Mbit/s, each once", () => {
      const stage = new Stage({ zones: { a: 3, b: 3 } });
      stage.user("a").put("k", "v");
      const links = throttle(stage, 2);
      const { node, process } = stage.machine("b1");
      const { rpc } = node.member.links.open();
      const call = (txn) =>
        stage.finish((done) => process.soon(() => callTxn(rpc, "p", checkTxn({ ops: txn.ops }), patient, done)));
      expectDone(call(put("k", valueOf(1, mebibyte))));
      expect(expectDone(call(get("k"))).results[0].entry.value).to.have.length(mebibyte);
      for (const [from, to] of ["ab", "ba"]) expect(links.bytes(from, to)).to.be.within(mebibyte, 1.3 * mebibyte);
      links.expectCalm();
    });
  });
});
