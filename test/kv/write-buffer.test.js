import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { WriteBuffer } from "#dist/base/write-buffer.js";
import { arrayOfLength, arrayUpTo, checkProperty, oneIn } from "../support/property.js";
import { SortedRows } from "./sorted-rows.js";

/** Thirty rounds of writes and reads on `keyCount` keys. */
function roundsOn(keyCount) {
  const key = fc.nat(keyCount - 1).map(String);
  const write = fc.tuple(key, oneIn(4));
  const round = fc.record({
    writes: fc.oneof(arrayUpTo(3, write), arrayUpTo(600, write)),
    flushes: oneIn(8),
    range: fc.tuple(fc.oneof(fc.constant(""), key), fc.oneof(fc.constant("z"), key), fc.boolean()),
    reads: arrayUpTo(20, key),
  });
  return arrayOfLength(30, round);
}

describe("a write buffer", () => {
  for (const keyCount of [20, 3000]) {
    it(`reads and scans as a sorted map of ${keyCount} keys does, while it grows and is flushed to a lower one`, () => {
      const property = fc.property(roundsOn(keyCount), (rounds) => {
        const [base, truth] = [new SortedRows(), new SortedRows()];
        const lower = new WriteBuffer(base);
        const upper = new WriteBuffer(lower);
        for (const [index, round] of rounds.entries()) {
          const writes = round.writes.map(([key, isRemoved]) => [key, isRemoved ? null : Buffer.of(index)]);
          for (const [key, value] of writes) upper.put(key, value);
          truth.write(writes);
          if (round.flushes) {
            base.write(lower.take());
            lower.takeFrom(upper);
          }
          deepStrictEqual([...upper.scan(...round.range)], truth.scan(...round.range));
          for (const key of round.reads) deepStrictEqual(upper.get(key), truth.get(key));
        }
      });
      checkProperty(5, property, { endOnFailure: true });
    });
  }
});
