import { expect } from "chai";
import { defaultTuning } from "#dist/model/tuning.js";
import { ConcurrencyLimiter } from "#dist/node/concurrency-limiter.js";
import { RpcClient } from "#dist/rpc/rpc-client.js";
import { Process, Scheduler } from "../simulator/scheduler.js";

const partitionCount = 10_000;
const timeoutMs = 10_000;
const put = { type: "write", checks: [], ops: [{ op: "put", key: "k", value: Buffer.alloc(100) }] };
/** What a node spends on a request that it does not serve, as a share of a put. */
const refusalShare = 0.05;

/** A node that has only the shipped limiter, and a cost for each put. It works in turns, during which no timer runs. */
class ModelNode {
  turnMsMax = 0;
  #limiter = new ConcurrencyLimiter(defaultTuning);
  #input = [];
  #isBusy = false;
  #tickAtMs = 0;
  #scheduler;
  #putMs;

  constructor(scheduler, putMs) {
    this.#scheduler = scheduler;
    this.#putMs = putMs;
  }

  receive(request, answer) {
    this.#input.push({ request, answer });
    if (!this.#isBusy) this.#scheduler.after(0.1, () => this.#turn());
    this.#isBusy = true;
  }

  #turn() {
    const busy = new Set();
    let turnMs = 0;
    const answers = this.#input.splice(0).map(({ request: { type, partition, name }, answer }) => {
      const isServed = type === "write" && (busy.has(partition) || this.#limiter.hasRoom(busy.size));
      turnMs += this.#putMs * (isServed ? 1 : refusalShare);
      if (type === "ping") return () => answer({ type: "pong" });
      if (type === "locate")
        return () => answer({ type: "located", partition: Number(name), node: "n", created: false });
      if (!isServed) return () => answer({ type: "overloaded", message: "busy" });
      busy.add(partition);
      return () => answer({ type: "txn", ok: true, revision: 1, results: [{ op: "put" }] });
    });
    this.turnMsMax = Math.max(this.turnMsMax, turnMs);
    this.#scheduler.after(turnMs, () => {
      const { nowMs } = this.#scheduler;
      if (nowMs >= this.#tickAtMs) {
        this.#limiter.tick(busy.size, nowMs - this.#tickAtMs);
        this.#tickAtMs = nowMs + defaultTuning.heartbeatMs;
      }
      for (const answer of answers) answer();
      this.#isBusy = this.#input.length > 0;
      if (this.#isBusy) this.#turn();
    });
  }
}

function clientOf(scheduler, node, id) {
  const rpc = new RpcClient(
    id,
    {
      send: (to, number, request) => node.receive(request, (answer) => rpc.handleAnswer(to, number, answer)),
      rttMs: () => 0,
      contacts: () => ["n"],
      timeMs: () => 1,
    },
    new Process(scheduler),
  );
  return rpc;
}

function putTo(client, partition, done) {
  client.suggestRoute(String(partition), { partition, node: "n" });
  client.call(String(partition), put, { timeoutMs }, done);
}

/** Offers twice the node's capacity for `floodMs`, and then half of it. */
function flood({ putMs, clientCount, floodMs }) {
  const scheduler = new Scheduler();
  const node = new ModelNode(scheduler, putMs);
  const clients = Array.from({ length: clientCount }, (_, index) => clientOf(scheduler, node, `c${index}`));
  let [served, recoveredAtMs] = [0, floodMs];
  for (let count = 0; scheduler.nowMs < floodMs + 5000; count++) {
    const startMs = scheduler.nowMs;
    const partition = count % partitionCount;
    putTo(clients[partition % clientCount], partition, ({ type }) => {
      if (type === "txn" && scheduler.nowMs <= floodMs) served++;
      if (type !== "txn" || scheduler.nowMs - startMs > 50) recoveredAtMs = Math.max(recoveredAtMs, startMs);
    });
    scheduler.run(startMs < floodMs ? putMs / 2 : 2 * putMs);
  }
  scheduler.run(timeoutMs);
  return { servedShare: (served * putMs) / floodMs, recoveryMs: recoveredAtMs - floodMs, turnMsMax: node.turnMsMax };
}

describe("clients that offer more than a node can serve", function () {
  this.timeout(60_000);

  for (const [putMs, clientCount] of [
    [0.4, 20],
    [0.1, 20],
    [0.1, 1],
  ]) {
    it(`get most of its rate, and recover within 3 s: ${clientCount} of them, at ${putMs} ms a put`, () => {
      const { servedShare, recoveryMs, turnMsMax } = flood({ putMs, clientCount, floodMs: 6000 });
      expect(servedShare).to.be.above(0.8);
      expect(recoveryMs).to.be.below(3000);
      // A longer turn would make the node's peers count it as down.
      expect(turnMsMax).to.be.below(500);
    });
  }

  for (const [what, callsEach] of [
    ["one burst", 1],
    ["a fixed number of callers", 3],
  ]) {
    it(`lose no call of ${what}, though calls wait for seconds`, () => {
      const scheduler = new Scheduler();
      const client = clientOf(scheduler, new ModelNode(scheduler, 0.4), "c");
      const outcomes = [];
      const write = (partition, left) =>
        putTo(client, partition, ({ type, code }) => {
          outcomes.push(code ?? type);
          if (left > 1) write(partition, left - 1);
        });
      for (let caller = 0; caller < 10_000; caller++) write(caller % 100, callsEach);
      scheduler.run(callsEach * timeoutMs);
      expect(outcomes).to.deep.equal(new Array(10_000 * callsEach).fill("txn"));
    });
  }

  it("stop shedding load once their number of callers has stopped growing", () => {
    const scheduler = new Scheduler();
    const client = clientOf(scheduler, new ModelNode(scheduler, 0.4), "c");
    let failedAtMs = 0;
    const write = (partition) =>
      putTo(client, partition, ({ type }) => {
        if (type !== "txn") failedAtMs = scheduler.nowMs;
        write(partition);
      });
    for (let caller = 0; caller < 8000; caller++) scheduler.after(caller / 2, () => write(caller % 100));
    scheduler.run(20_000);
    expect(failedAtMs).to.be.within(3000, 10_000);
  });

  it("fail surplus calls within a tick and without a stack trace, but let those to a quiet partition wait", () => {
    const scheduler = new Scheduler();
    const client = clientOf(scheduler, new ModelNode(scheduler, 0.4), "c");
    const [waits, quiet, stacks] = [[], [], new Set()];
    for (let count = 0; scheduler.nowMs < 6500; count++) {
      const startMs = scheduler.nowMs;
      putTo(client, count % 100, ({ code, stack }) => {
        if (code === undefined || startMs < 5000) return;
        waits.push(scheduler.nowMs - startMs);
        stacks.add(stack.split("\n").length);
      });
      if (count % 2500 === 0)
        putTo(client, 100 + count, ({ code }) => quiet.push(code ? scheduler.nowMs - startMs : Infinity));
      scheduler.run(0.2);
    }
    expect(waits.filter((ms) => ms <= 100).length).to.be.above(0.9 * waits.length);
    expect([...stacks]).to.deep.equal([1]);
    expect(quiet.length).to.be.above(9);
    expect(Math.min(...quiet)).to.be.at.least(timeoutMs / 8);
    expect(new Error().stack).to.include("overload.test.js");
  });

  it("shed nothing while no node answers", () => {
    const scheduler = new Scheduler();
    const client = clientOf(scheduler, { receive: () => undefined }, "c");
    let ended = 0;
    for (let count = 0; count < 9000; count++) scheduler.after(count, () => putTo(client, count, () => ended++));
    scheduler.run(8000);
    expect(ended).to.equal(0);
  });
});
