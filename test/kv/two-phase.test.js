import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import { encode } from "#dist/base/encoding.js";
import { WriteBuffer } from "#dist/base/write-buffer.js";
import { decodeSlot, encodeSlot } from "#dist/kv/slot-codec.js";
import { footprintOf } from "#dist/kv/two-phase/holds.js";
import { keyOfId, TwoPhaseRecords } from "#dist/kv/two-phase/records.js";
import { WorkCounter } from "#dist/kv/work-counter.js";
import { decodeRequests, encodeRequests } from "#dist/wire/client-codec.js";

const id = { client: "c", sequence: 7, stamp: 9 };
const coordinator = { id: 3, name: "alice" };
const part = {
  checks: [
    { key: "a", revision: 4 },
    { test: "exists", key: "b" },
  ],
  ops: [
    { op: "put", key: "a", value: Buffer.from("v") },
    { op: "increment", key: "n", by: -1 },
  ],
  ranges: [{ start: "r", end: "s", count: 1, revision: 2 }],
};

describe("the records of a transaction across partitions", () => {
  /** Prepares a transaction and records a commit, and then ends both. With `isSaved`, the records are loaded in between. */
  function run(isSaved) {
    const table = new WriteBuffer({ get: () => undefined, scan: () => [] });
    const [head, work] = [{ timeMs: 0, revision: 0 }, new WorkCounter()];
    let records = new TwoPhaseRecords(table, head, work);
    records.addPrepared({ id, coordinator, holdMs: 3000, footprint: footprintOf(part), bytes: 50 }, part.ops);
    records.addCommit({ id, participants: ["bob"] });
    if (isSaved) {
      records.save();
      records = new TwoPhaseRecords(table, head, work);
    }
    expect(records.unfinished).to.deep.equal({
      prepared: [{ id, coordinator }],
      commits: [{ id, participants: ["bob"] }],
    });
    deepStrictEqual(records.takePrepared(keyOfId(id)), part.ops);
    records.forgetCommit(keyOfId(id));
    records.save();
    return { rows: [...table.writes.values()], cost: work.cost };
  }

  it("write no row if they end between two checkpoints, and count as the same work as those that do not", () => {
    const saved = run(true);
    expect(saved.rows).to.deep.equal([null, null, null]);
    expect(run(false)).to.deep.equal({ rows: [], cost: saved.cost });
  });
});

describe("the steps of a transaction across partitions", () => {
  const prepare = { kind: "prepare", commit: { sequence: 7, stamp: 9 }, coordinator, holdMs: 3000, part };
  const steps = [
    prepare,
    { ...prepare, next: "" },
    { kind: "commit", coordinator: 3, participants: ["bob"], part },
    { kind: "deliver", commits: [id] },
    { kind: "abort", sequence: 7 },
    { kind: "resolve", coordinator: 3, ids: [id] },
  ];
  const identity = { type: "twoPhase", sequence: 11, stamp: 12, released: 10 };

  it("come back from a slot as they were, which is under half their size with field names", () => {
    const commands = steps.map((step, index) => ({ ...identity, client: "c", step, yields: index === 0 }));
    commands.push({ type: "settle", commits: [id], aborts: [], delivered: [id, id] });
    const batch = { version: 2, timeMs: 1, correctionMs: 0, clientsMax: 2, historyBytes: 3, commands };
    const slot = encodeSlot(batch);
    deepStrictEqual(decodeSlot(slot), batch);
    expect(slot.length).to.be.below(encode(batch).length / 2);
  });

  it("come back from a client's message as they were", () => {
    const requests = steps.map((step, index) => [
      index,
      { ...identity, partition: 5, step, ...(index === 0 && { follow: false }) },
    ]);
    const message = { cluster: null, zone: "a", requests };
    deepStrictEqual(decodeRequests(Buffer.from(encodeRequests(message))), message);
  });
});
