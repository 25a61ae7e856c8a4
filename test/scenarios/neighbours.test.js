import { expect } from "chai";
import { Violation } from "../simulator/violation.js";
import { put, Stage } from "./stage.js";

const keys = 8000;
/** So slow a host that reading the large partition in one turn would have it taken for dead. */
const workCost = { rowMs: 0.06, byteMs: 0.00001 };

describe("a partition beside a large one, on hosts where work takes time", () => {
  let stage;
  let large;

  function fill(fields = {}) {
    stage = new Stage({ zones: { a: 3, b: 3 }, rttMs: () => 10 });
    stage.history.unchecked.add("large");
    large = stage.user("a", "large");
    for (let first = 0; first < keys; first += 500) {
      const ops = Array.from({ length: 500 }, (_, at) => ({ op: "put", key: `k${first + at}`, value: "v", ...fields }));
      expect(large.call({ type: "txn", checks: [], ops }).ok).to.equal(true);
    }
    // This has every copy write the state that the puts have left.
    large.verify();
  }

  /** Runs `action` while a neighbour with the same leader is written to, and checks that it hardly notices. */
  function expectCalm(action) {
    const neighbour = stage.user("a");
    neighbour.call(put("k", "v"));
    neighbour.runOperation({ kind: "handoff", node: large.describe().leader });
    const { work } = stage.scheduler;
    Object.assign(work, { cost: workCost, turnMax: { rows: 2500, bytes: 2 ** 20 }, total: { rows: 0, bytes: 0 } });
    const load = stage.load(neighbour, { callers: 1, everyMs: 40 });
    stage.run(10);
    const elections = stage.counts.election_started;
    action();
    stage.until(
      () => stage.machines.every(({ node }) => node.store.background.backlog === 0),
      "background work to end",
    );
    const outputs = load.stop();
    expect(outputs.filter(({ ok }) => !ok)).to.deep.equal([]);
    expect(Math.max(...outputs.map(({ tookMs }) => tookMs))).to.be.below(250);
    expect(stage.counts.election_started).to.equal(elections);
    return work.total.rows;
  }

  const rowsAt = (name) => stage.machine(name).disk.keys.length;

  it("is served while the large one is deleted, with work in step with its size", () => {
    fill();
    const rowsBefore = rowsAt("a1");
    const work = expectCalm(() => {
      expect(large.call({ type: "destroy" }).code).to.equal(undefined);
      stage.until(() => ["a1", "a2", "a3"].every((name) => rowsAt(name) < 1000), "the rows to go");
    });
    // Each of three copies reads each row and removes it.
    expect(work).to.be.within(5 * keys, 8 * rowsBefore);
  });

  it("is served while the large one moves", () => {
    fill();
    expectCalm(() => {
      expect(large.runOperation({ kind: "move", zone: "b" }).leader).to.match(/^b/);
      stage.until(() => ["a1", "a2", "a3"].every((name) => rowsAt(name) < 1000), "the old copies to go");
    });
    expect(large.describe().keys).to.equal(keys);
  });

  it("is served while the large one's keys expire", () => {
    fill({ ttlMs: 10_000 });
    expectCalm(() => {
      stage.run(10_000);
      while (large.describe().keys > 0) stage.run(500);
      large.verify();
    });
  });

  it("fails a run in which a node reads without a bound", () => {
    fill();
    stage.scheduler.work.turnMax = { rows: 2500, bytes: Infinity };
    const { process, node } = stage.machine("a1");
    process.soon(() => [...node.store.scan("d", "e")]);
    expect(() => stage.run(1)).to.throw(Violation, /a1 handles \d+ rows in one turn/);
  });
});
