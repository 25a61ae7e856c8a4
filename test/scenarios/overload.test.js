import { expect } from "chai";
import { put, Stage } from "./stage.js";

function delayTimers(process, lateMs) {
  const after = process.after.bind(process);
  process.after = (delayMs, action) => after(delayMs + lateMs, action);
}

describe("a busy partition", () => {
  it("fills large slots, although each write arrives by itself", () => {
    const stage = new Stage({ syncMs: 20 });
    const user = stage.user("a");
    user.put("k", "v");
    const slotBefore = user.describe().slot;
    const calls = [];
    for (let index = 0; index < 600; index++)
      user.client.process.after(index / 4, () => calls.push(user.start(put(`k${index}`, "v"))));
    stage.until(() => calls.length === 600 && calls.every(({ output }) => output?.ok), "the puts to succeed");
    expect(user.describe().slot - slotBefore).to.be.below(40);
  });

  it("holds no write back if its commits cross between zones", () => {
    const stage = new Stage({ zones: { a: 3, b: 3, c: 3 }, policy: { zoneFailures: 1 } });
    const user = stage.user("a");
    const timePut = () => {
      const startedAtMs = stage.scheduler.nowMs;
      user.put("k", "v");
      return stage.scheduler.nowMs - startedAtMs;
    };
    timePut();
    stage.run(2000);
    const aloneMs = timePut();
    for (let index = 0; index < 40; index++) user.start(put(`k${index}`, "v"));
    stage.run(aloneMs / 4);
    expect(timePut()).to.be.below(1.3 * aloneMs);
  });
});

describe("overload", () => {
  const tuning = { partitionCallsMax: 40, nodeCallsMax: 40, slotsInFlightMax: 1, batchBytesMax: 300 };

  it("holds a bounded number of calls, keeps its leader, and does not starve a quiet partition", () => {
    const stage = new Stage({ tuning, syncMs: 10 });
    const busy = stage.user("a");
    busy.put("k", "v");
    const { leader } = busy.describe();
    const quiet = stage.user("a", "quiet");
    quiet.put("k", "v");
    quiet.runOperation({ kind: "handoff", node: leader });
    const elections = stage.counts.election_started;

    const calls = Array.from({ length: 1000 }, (_, index) =>
      busy.start(put(`k${index % 10}`, `${index}`), { timeoutMs: 2000 }),
    );
    let heldMax = 0;
    let quietMsMax = 0;
    while (calls.some(({ output }) => !output)) {
      const startedAtMs = stage.scheduler.nowMs;
      const call = quiet.start(put("k", "v"));
      stage.until(() => {
        heldMax = Math.max(heldMax, stage.machine(leader).node.member.admission.held.calls);
        return call.output;
      }, "the quiet write");
      expect(call.output.ok).to.equal(true);
      quietMsMax = Math.max(quietMsMax, stage.scheduler.nowMs - startedAtMs);
    }
    const codes = new Set(calls.map(({ output }) => output.code));
    expect([...codes])
      .to.include.members([undefined, "OVERLOADED"])
      .and.not.include("UNAVAILABLE");
    expect(heldMax).to.be.within(40, 50);
    expect(quietMsMax).to.be.below(100);
    expect(stage.counts.election_started).to.equal(elections);
  });

  it("takes calls for few partitions at once while its timer runs late, and serves them all in turn", () => {
    const stage = new Stage({ tuning: { busyPartitionsMin: 8 }, syncMs: 100 });
    const users = Array.from({ length: 60 }, (_, index) => stage.user("a", `p${index}`));
    for (const user of users) {
      user.put("k", "v");
      user.runOperation({ kind: "handoff", node: "a1" });
    }
    const { process, node } = stage.machine("a1");
    const busyMaxOfFlood = () => {
      const outputs = [];
      const write = (user, index, left) =>
        user.client.call(`p${index}`, put("k", "v"), { timeoutMs: 50_000 }, (output) => {
          outputs.push(output);
          if (left > 1) write(user, index, left - 1);
        });
      for (const [index, user] of users.entries()) write(user, index, 20);
      stage.run(1500);
      let busyMax = 0;
      stage.until(() => {
        busyMax = Math.max(busyMax, node.member.admission.busyPartitions);
        return outputs.length === 20 * users.length;
      }, "the writes");
      expect(outputs.filter(({ code }) => code)).to.deep.equal([]);
      return busyMax;
    };
    expect(busyMaxOfFlood()).to.equal(60);
    delayTimers(process, stage.tuning.heartbeatMs);
    expect(busyMaxOfFlood()).to.be.within(8, 16);
  });

  it("does not seem to be down while input keeps its timers from running", () => {
    const stage = new Stage();
    stage.user("a").put("k", "v");
    stage.untilSilent();
    delayTimers(stage.machine("a1").process, 3000);
    const { detector } = stage.machine("a2").node.member;
    const suspected = stage.scheduler.runUntil(() => detector.silentPeers.length > 0, 2500);
    expect(suspected).to.equal(false);
  });

  it("is served by a node whose queue is longer than the client's first timeout", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "v");
    const bus = stage.network;
    const deliver = stage.scheduler.after.bind(stage.scheduler);
    let fromClient = false;
    bus.onPublish = ({ isClient }) => (fromClient = isClient);
    stage.scheduler.after = (delayMs, action, process) => {
      const queuedMs = fromClient ? 800 : 0;
      fromClient = false;
      return deliver(delayMs + queuedMs, action, process);
    };
    expect(user.call(put("k", "late")).ok).to.equal(true);
  });

  const large = { reads: { op: "get", key: "k" }, writes: { op: "putIfAbsent", key: "k", value: "v" } };
  for (const [kind, operation] of Object.entries(large)) {
    it(`returns a bounded number of bytes at once to small ${kind} of a large value`, () => {
      const stage = new Stage();
      const { client, put } = stage.user("a");
      put("k", "x".repeat(1 << 20));
      const bytesAt = new Map();
      stage.network.onPublish = ({ isClient }, subject, { length }) => {
        const { nowMs } = stage.scheduler;
        if (!isClient && subject.includes(".reply.")) bytesAt.set(nowMs, (bytesAt.get(nowMs) ?? 0) + length);
      };
      let answered = 0;
      for (let call = 0; call < 40; call++) {
        client.call("p", { type: "txn", ops: [operation] }, {}, ({ ok }) => ok && answered++);
      }
      stage.until(() => answered === 40, "the calls");
      expect(Math.max(...bytesAt.values())).to.be.within(1 << 20, 20 << 20);
    });
  }

  it("refuses thousands of invalid attempts to create one partition, and goes on", () => {
    const stage = new Stage();
    const { client, put } = stage.user("a");
    const { member } = stage.machine("a1").node;
    const answers = [];
    const request = { type: "locate", name: "p", stale: false, doubt: false, create: { zones: [] } };
    stage.machine("a1").process.soon(() => {
      const call = {
        client: client.wire.rpc.id,
        zone: "a",
        request,
        arrivedAtMs: stage.machine("a1").process.monotonicMs(),
      };
      for (let count = 0; count < 20_000; count++) member.serve({ ...call, answer: ({ code }) => answers.push(code) });
    });
    stage.until(() => answers.length === 20_000, "the refusals");
    expect(new Set(answers)).to.deep.equal(new Set(["INVALID_ARGUMENT"]));
    put("k", "v");
  });

  it("keeps a bounded number of partitions in memory, and serves them all in turn", () => {
    const stage = new Stage({ tuning: { loadedPartitionsMax: 30 } });
    const { client } = stage.user("a");
    const outputs = [];
    for (let index = 0; index < 120; index++) {
      client.call(`p${index}`, put("k", "v"), { timeoutMs: 50_000 }, (output) => outputs.push(output));
    }
    let loadedPartitionsMax = 0;
    stage.until(() => {
      loadedPartitionsMax = Math.max(
        loadedPartitionsMax,
        ...stage.machines.map(({ partitions }) => partitions.loaded.size),
      );
      return outputs.length === 120;
    }, "the writes");
    expect(outputs.filter(({ code }) => code)).to.deep.equal([]);
    expect(loadedPartitionsMax).to.be.within(30, 31);
  });
});
