import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import { numberKey } from "#dist/base/byte-string.js";
import { SortedKeys } from "#dist/base/sorted-keys.js";
import { layout } from "#dist/storage/layout.js";
import { drawing } from "../kv/draw.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { bytes, countLmdbReads, texts, until, useRig } from "./rig.js";

describe("rows that the journal has and LMDB has not", () => {
  const rig = useRig();
  const keyOf = (index) => layout.data(1) + numberKey(index);
  const rows = (from, count, value) => Array.from({ length: count }, (_, index) => [keyOf(from + index), value]);
  const [start, end] = [layout.data(1), layout.data(2)];

  it("read as a sorted map, also in snapshots, while long runs are removed and written again", async () => {
    const { below, oneIn, pick } = drawing(7);
    const truth = new SortedRows();
    const snapshots = [];
    for (let step = 0; step < 240; step++) {
      if (step % 80 === 30) {
        for (const { snapshot } of snapshots.splice(0)) snapshot.release();
        await rig.restart();
      }
      const writes = new Map(rows(below(2000), pick([1, 1, 70, 600]), oneIn(2) ? null : bytes(`${step}`)));
      await rig.commit(writes);
      truth.write(writes);
      if (oneIn(8)) snapshots.push({ snapshot: rig.disk.snapshot(start), then: new SortedRows(truth) });
      if (snapshots.length > 3) snapshots.shift().snapshot.release();
      for (const { snapshot, then } of [{ snapshot: rig.disk, then: truth }, ...snapshots]) {
        const from = below(2400);
        const range = [keyOf(from), keyOf(from + below(900)), oneIn(2)];
        deepStrictEqual({ step, rows: texts(snapshot.scan(...range)) }, { step, rows: texts(then.scan(...range)) });
        deepStrictEqual(snapshot.get(range[0])?.toString(), then.get(range[0])?.toString());
      }
    }
    for (const { snapshot } of snapshots) snapshot.release();
  });

  for (const [side, reverse] of [
    ["front", false],
    ["back", true],
  ]) {
    it(`are not passed again and again as a queue is consumed from its ${side}`, async () => {
      await rig.commit(rows(0, 10_000, bytes("x")));
      await rig.restart();
      const reads = countLmdbReads();
      try {
        for (let taken = 0; taken < 10_000; taken += 100) {
          const [[first]] = rig.disk.scan(start, end, reverse);
          expect(first).to.equal(keyOf(reverse ? 9999 - taken : taken));
          await rig.commit(rows(reverse ? 9900 - taken : taken, 100, null));
        }
      } finally {
        reads.stop();
      }
      expect(reads.rows).to.be.below(11_000);
    });
  }

  it("are not copied when a snapshot of a large partition is opened", async () => {
    await rig.commit(rows(0, 50_000, bytes("x")));
    const { between } = SortedKeys.prototype;
    let visited = 0;
    SortedKeys.prototype.between = function* (...range) {
      for (const key of between.apply(this, range)) yield (visited++, key);
    };
    try {
      rig.disk.snapshot(start).release();
    } finally {
      SortedKeys.prototype.between = between;
    }
    expect(visited).to.be.within(1, 2000);
  });

  it("are passed a slice at a time when a range is swept again", async () => {
    await rig.commit(rows(0, 20_000, bytes("x")));
    await rig.restart();
    await rig.commit(rows(0, 20_000, null));
    const reads = countLmdbReads();
    let readInOneTurn = 0;
    rig.store.removeRange(start, end);
    await until(() => {
      readInOneTurn = Math.max(readInOneTurn, reads.rows);
      reads.rows = 0;
      return !rig.store.get(layout.rangeDeletions + start + end);
    }).finally(reads.stop);
    expect(readInOneTurn).to.be.within(1, 2100);
  });
});
