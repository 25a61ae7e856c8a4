import { expect } from "chai";
import { transactionProblem } from "#dist/kv/limits.js";
import { messageKey, queueKeyPrefix, queueLimits } from "#dist/kv/queues/limits.js";
import { withExpiryMoved } from "#dist/kv/state-rows.js";
import { readAllEntries } from "#dist/kv/small-state.js";
import { dueTopicsOf } from "#dist/kv/topics.js";
import { Partition, put, startMs, write } from "./partition.js";

const enqueue = (id, fields) => ({
  op: "enqueue",
  key: messageKey(id),
  queue: "q",
  value: Buffer.from(id),
  delayMs: 0,
  ...fields,
});
const cancel = (id) => ({ op: "cancel", key: messageKey(id) });
const lease = { op: "lease", key: queueKeyPrefix, queue: "q", count: 10, leaseMs: 1000, attemptsMax: 2 };

describe("the messages of a partition", () => {
  let partition, sequence;
  beforeEach(() => ([partition, sequence] = [new Partition(), 0]));
  const run = (ops, afterMs = 0) => partition.run(write("c", ++sequence, ops), { timeMs: startMs + afterMs });
  const leased = (afterMs) => run([lease], afterMs).results[0].messages.map(({ id, attempt }) => id + attempt);
  const topics = () => dueTopicsOf(partition.machine.head).map(({ topic, atMs }) => [topic, atMs && atMs - startMs]);
  const step = (given) =>
    partition.run({ ...write("c", ++sequence, []), type: "twoPhase", step: given, yields: false });
  const prepare = (ops) => {
    const [commit, coordinator] = [
      { sequence: 1000, stamp: startMs },
      { id: 2, name: "other" },
    ];
    return step({ kind: "prepare", commit, coordinator, holdMs: 1000, part: { checks: [], ranges: [], ops } });
  };
  const deliver = () => step({ kind: "deliver", commits: [{ client: "c", sequence: 1000, stamp: startMs }] });

  it("come due in order, return when a lease ends, and fail after the last attempt", () => {
    run([enqueue("c", { delayMs: 500 }), enqueue("b"), enqueue("a")]);
    expect([leased(0), topics()]).to.deep.equal([["b1", "a1"], [["qq", 500]]]);
    partition.reload();
    expect([leased(499), leased(500), leased(999), leased(1000)]).to.deep.equal([[], ["c1"], [], ["b2", "a2"]]);
    expect(leased(2000)).to.deep.equal(["c2"]);
    expect(topics()).to.deep.equal([
      ["qq", 3000],
      ["xq", 0],
    ]);
    expect(run([{ op: "requeue", key: messageKey("a") }], 2000).results[0].requeued).to.equal(true);
    expect(leased(2000)).to.deep.equal(["a1"]);
    run(["a", "b", "c"].map(cancel), 2000);
    partition.checkpoint();
    partition.checkRows();
    expect(partition.machine.head).to.include({ queues: undefined, keys: 0, bytes: 0, digest: 0 });
    expect(partition.machine.changesAfter(0).changes).to.deep.equal([]);
  });

  it("are not leased while a transaction across partitions holds them", () => {
    const { revision } = run([enqueue("a"), enqueue("b")]);
    expect(prepare([{ op: "ack", key: messageKey("a"), revision }]).ok).to.equal(true);
    expect([leased(0), run([cancel("a")]).type]).to.deep.equal([["b1"], "held"]);
    deliver();
    expect(leased(1000)).to.deep.equal(["b2"]);
  });

  it("are refused past a bound with nothing applied, unless they were prepared or take another's place", () => {
    run([enqueue("first")]);
    const [totals] = partition.machine.head.queues;
    totals.waiting.count = queueLimits.messages - 1;
    expect([prepare([enqueue("prepared")]).ok, run([enqueue("last")]).ok]).to.deep.equal([true, true]);
    expect(run([put("k", "v"), enqueue("more")]).message).to.include('queue "q" is full: it may have 100000 messages');
    expect([partition.text("k"), run([cancel("last"), enqueue("other")]).ok]).to.deep.equal([undefined, true]);
    deliver();
    expect(leased(0)).to.deep.equal(["first1", "other1", "prepared1"]);

    Object.assign(totals, { bytes: queueLimits.bytes - 1, waiting: { count: 0, firstMs: 0 } });
    expect(run([enqueue("xy")]).message).to.include(`may have ${queueLimits.bytes} bytes`);
    const others = Array.from({ length: queueLimits.queues }, (_, index) =>
      enqueue(`o${index}`, { queue: `o${index}` }),
    );
    expect([run(others).code, run(others.slice(1)).ok]).to.deep.equal(["LIMIT_EXCEEDED", true]);
  });

  it("keep their status in a backup, and their time when it is restored under another clock", () => {
    run([enqueue("leased"), enqueue("timer", { delayMs: 5000 })]);
    leased(0);
    const entries = withExpiryMoved(readAllEntries(partition.machine.rows, partition.machine.head), 100);
    partition = new Partition();
    const piece = { type: "load", ticket: "t", index: 0, mode: "keep", floor: 5, entries, last: true };
    partition.run({ ...write("c", ++sequence, []), ...piece });
    expect([leased(1099), leased(1100), leased(5099), leased(5100)]).to.deep.equal([[], ["leased2"], [], ["timer1"]]);
  });

  it("can be written only by their own operations", () => {
    const problemOf = (...ops) => transactionProblem({ checks: [], ops })?.message;
    expect(problemOf(put(messageKey("a"), "v"))).to.include("not well-formed");
    expect(problemOf({ op: "cancel", key: "k" })).to.include("is not a message's");
    expect(problemOf(lease, put("k", "v"))).to.include("alone");
    expect(problemOf(enqueue("a", { queue: "a\0b" }))).to.include("control character");
  });
});
