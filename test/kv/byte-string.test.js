import { expect } from "chai";
import fc from "fast-check";
import { fromByteString, numberAtEnd, numberKey, prefixEnd, toByteString } from "#dist/base/byte-string.js";
import { checkProperty, textUpTo } from "../support/property.js";

const order = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

describe("byte strings", () => {
  it("carry any text, in the order of its UTF-8, with prefixes as ranges", () => {
    const letters = ["\0", "a", "\x7f", "\x80", "ÿ", "\ufeff", "\uffff", "\u{10000}", "\u{10ffff}"];
    const property = fc.property(textUpTo(3, letters), textUpTo(2, letters), (a, b) => {
      const [x, y] = [a, b].map(toByteString);
      expect(fromByteString(x)).to.equal(a);
      expect(order(x, y)).to.equal(Buffer.compare(Buffer.from(a), Buffer.from(b)));
      expect(x >= y && x < prefixEnd(y)).to.equal(a.startsWith(b));
    });
    checkProperty(3_000, property);
  });

  it("carry numbers below 2^48 in their order", () => {
    const numbers = [0, ...Array.from({ length: 47 }, (_, bit) => [2 ** (bit + 1), 2 ** (bit + 2) - 1]).flat()];
    const keys = numbers.map(numberKey);
    expect(keys.toSorted()).to.deep.equal(keys);
    expect(keys.map((key) => numberAtEnd(`prefix${key}`))).to.deep.equal(numbers);
  });
});
