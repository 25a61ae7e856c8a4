import { deepStrictEqual, strictEqual } from "node:assert";
import fc from "fast-check";
import { AttemptTable } from "#dist/rpc/attempt-table.js";

describe("the table of attempts", () => {
  it("acts as a Map, also when numbers share a bucket or pass 32 bits", () => {
    const step = fc.record({
      gap: fc.constantFrom(1, 1, 16, 64, 2 ** 31, 2 ** 32),
      taken: fc.option(fc.nat(), { freq: 2 }),
    });
    const property = fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
      const [table, model, numbers] = [new AttemptTable(), new Map(), [0]];
      for (const { gap, taken } of steps) {
        const attempt = { number: numbers.at(-1) + gap, sameBucket: undefined };
        numbers.push(attempt.number);
        table.add(attempt);
        model.set(attempt.number, attempt);
        if (taken === null) continue;
        const number = numbers[taken % numbers.length];
        strictEqual(table.take(number), model.get(number));
        model.delete(number);
      }
      strictEqual(table.size, model.size);
      deepStrictEqual(
        table.select().map(({ number }) => number),
        [...model.keys()],
      );
    });
    fc.assert(property);
  });
});
