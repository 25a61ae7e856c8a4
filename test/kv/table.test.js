import { deepStrictEqual } from "node:assert";
import { WriteBuffer } from "#dist/base/write-buffer.js";
import { drawing } from "./draw.js";
import { SortedRows } from "./sorted-rows.js";

describe("an overlay", () => {
  it("reads and scans as a sorted map does, while it grows and is handed down", () => {
    for (let seed = 1; seed <= 10; seed++) {
      const { below, oneIn, pick, upTo } = drawing(seed);
      const keyCount = pick([20, 3000]);
      const key = () => String(below(keyCount));
      const [base, truth] = [new SortedRows(), new SortedRows()];
      const lower = new WriteBuffer(base);
      const upper = new WriteBuffer(lower);
      for (let round = 0; round < 30; round++) {
        const writes = upTo(pick([3, 600]), () => [key(), oneIn(4) ? null : Buffer.of(round)]);
        for (const [each, value] of writes) upper.put(each, value);
        truth.write(writes);
        if (oneIn(8)) {
          base.write(lower.take());
          lower.takeFrom(upper);
        }
        const range = [pick(["", key()]), pick(["z", key()]), oneIn(2)];
        deepStrictEqual({ seed, range, rows: [...upper.scan(...range)] }, { seed, range, rows: truth.scan(...range) });
        for (const each of upTo(20, key)) deepStrictEqual(upper.get(each), truth.get(each));
      }
    }
  });
});
