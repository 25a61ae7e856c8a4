import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { numberKey } from "#dist/base/byte-string.js";
import { SortedKeys } from "#dist/base/sorted-keys.js";
import { layout } from "#dist/storage/layout.js";
import { arrayOfLength, oneIn, sampleOf } from "../support/property.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { bytes, countLmdbReads, texts, until, useStore } from "./store-fixture.js";

describe("rows that the journal has and LMDB has not", () => {
  const fixture = useStore();
  const keyOf = (index) => layout.data(1) + numberKey(index);
  const rows = (from, count, value) => Array.from({ length: count }, (_, index) => [keyOf(from + index), value]);
  const [start, end] = [layout.data(1), layout.data(2)];

  it("read as a sorted map, also in snapshots, while long runs are removed and written again", async () => {
    const anyScan = fc.record({ from: fc.nat(2399), length: fc.nat(899), reverse: fc.boolean() });
    const anyStep = fc.record({
      first: fc.nat(1999),
      count: fc.constantFrom(1, 1, 70, 600),
      removes: fc.boolean(),
      opensSnapshot: oneIn(8),
      // One scan of the disk, and one of each of up to three snapshots.
      scans: arrayOfLength(4, anyScan),
    });
    const steps = sampleOf(arrayOfLength(240, anyStep));
    const truth = new SortedRows();
    const snapshots = [];
    for (const [step, { first, count, removes, opensSnapshot, scans }] of steps.entries()) {
      if (step % 80 === 30) {
        for (const { snapshot } of snapshots.splice(0)) snapshot.release();
        await fixture.restart();
      }
      const writes = new Map(rows(first, count, removes ? null : bytes(`${step}`)));
      await fixture.commit(writes);
      truth.write(writes);
      if (opensSnapshot) snapshots.push({ snapshot: fixture.disk.snapshot(start), then: new SortedRows(truth) });
      if (snapshots.length > 3) snapshots.shift().snapshot.release();
      for (const [index, { snapshot, then }] of [{ snapshot: fixture.disk, then: truth }, ...snapshots].entries()) {
        const { from, length, reverse } = scans[index];
        const range = [keyOf(from), keyOf(from + length), reverse];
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
      await fixture.commit(rows(0, 10_000, bytes("x")));
      await fixture.restart();
      const reads = countLmdbReads();
      try {
        for (let taken = 0; taken < 10_000; taken += 100) {
          const [[first]] = fixture.disk.scan(start, end, reverse);
          expect(first).to.equal(keyOf(reverse ? 9999 - taken : taken));
          await fixture.commit(rows(reverse ? 9900 - taken : taken, 100, null));
        }
      } finally {
        reads.stop();
      }
      expect(reads.rows).to.be.below(11_000);
    });
  }

  it("are passed a slice at a time after a large removal, and then not by the first scan", async () => {
    await fixture.commit(rows(0, 20_002, bytes("x")));
    await fixture.restart();
    const reads = countLmdbReads();
    let [readInOneTurn, readInAll] = [0, 0];
    try {
      for (const from of [10_001, 1]) await fixture.commit(rows(from, 10_000, null));
      await until(() => {
        const { rows: count } = reads;
        [readInOneTurn, readInAll, reads.rows] = [Math.max(readInOneTurn, count), readInAll + count, 0];
        return readInAll >= 20_000;
      });
      const snapshot = fixture.disk.snapshot(start);
      const found = [fixture.disk, snapshot].map((reader) => Array.from(reader.scan(start, end), ([key]) => key));
      snapshot.release();
      expect(found).to.deep.equal(Array(2).fill([keyOf(0), keyOf(20_001)]));
    } finally {
      reads.stop();
    }
    expect(readInOneTurn).to.be.below(2100);
    expect(reads.rows).to.be.below(2000);
  });

  it("are still found in a range that is reported as emptied too late", async () => {
    await fixture.commit(rows(0, 100, bytes("x")));
    await fixture.restart();
    await fixture.commit(rows(0, 100, null));
    await fixture.commit(rows(50, 1, bytes("y")));
    fixture.disk.noteEmptied(start, end, 100);
    expect(Array.from(fixture.disk.scan(start, end), ([key]) => key)).to.deep.equal([keyOf(50)]);
  });

  it("are not copied when a snapshot of a large partition is opened", async () => {
    await fixture.commit(rows(0, 50_000, bytes("x")));
    const { between } = SortedKeys.prototype;
    let visited = 0;
    SortedKeys.prototype.between = function* (...range) {
      for (const key of between.apply(this, range)) yield (visited++, key);
    };
    try {
      fixture.disk.snapshot(start).release();
    } finally {
      SortedKeys.prototype.between = between;
    }
    expect(visited).to.be.within(1, 2000);
  });

  it("are passed a slice at a time when a range is deleted again", async () => {
    await fixture.commit(rows(0, 20_000, bytes("x")));
    await fixture.restart();
    await fixture.commit(rows(0, 20_000, null));
    const reads = countLmdbReads();
    let readInOneTurn = 0;
    fixture.store.removeRange(start, end);
    await until(() => {
      readInOneTurn = Math.max(readInOneTurn, reads.rows);
      reads.rows = 0;
      return !fixture.store.get(layout.rangeDeletions + start + end);
    }).finally(reads.stop);
    expect(readInOneTurn).to.be.within(1, 2100);
  });
});
