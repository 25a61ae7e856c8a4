import { expect } from "chai";
import fc from "fast-check";
import { matchesGlob } from "#dist/kv/redis/glob.js";
import { parseLongDouble, sumOfLongDoubles } from "#dist/kv/redis/long-double.js";
import { formatDouble, parseDouble } from "#dist/kv/redis/numbers.js";
import { checkProperty, textUpTo } from "../support/property.js";
import { RedisStore } from "../redis/store.js";

describe("the numbers of Redis", () => {
  it("prints a score with 17 digits, and a tie with the even one", () => {
    const scores = [0.1, 100.5, 1e16, 1e17, 1e-5, 2 ** -25, 3 * 2 ** -25, 5e-324, -0, -Infinity];
    expect(scores.map(formatDouble).join(" ")).to.equal(
      "0.10000000000000001 100.5 10000000000000000 1e+17 1.0000000000000001e-05 2.9802322387695312e-08 " +
        "8.9406967163085938e-08 4.9406564584124654e-324 -0 -inf",
    );
  });

  it("reads back every score that it prints", () => {
    const readsBack = (score) => Object.is(parseDouble(formatDouble(score)), score);
    checkProperty(2000, fc.property(fc.double({ noNaN: true }), readsBack));
  });

  it("reads the forms of C, and refuses what a double cannot hold", () => {
    const texts = ["0x1.8p1", "0x1p-1074", "0x1.00000000000008", "0x1.00000000000018", "+INF", "1.", "0e999"];
    expect(texts.map(parseDouble)).to.deep.equal([3, 5e-324, 1, 1 + 2 ** -51, Infinity, 1, 0]);
    for (const text of ["", " 1", "1 ", "nan", "1e309", "1e-400", "0x1p1024", "0x1p-1075", "0b1", "1_0", "."])
      expect(parseDouble(text), text).to.equal(undefined);
  });

  it("saturates a signed bit field upwards for a value near the least of 64 bits, as Redis does", () => {
    const store = new RedisStore();
    const saturated = (value) =>
      store.run("bitfield", "k", "overflow", "sat", "set", "i2", 0, value, "get", "i2", 0)[1];
    expect(["-9223372036854775807", "-9223372036854775806"].map(saturated).map(Number)).to.deep.equal([1, -2]);
  });

  it("adds with a mantissa of 64 bits", () => {
    const sum = (left, right) => sumOfLongDoubles(parseLongDouble(left), parseLongDouble(right));
    expect(sum("0.1", "0.2")).to.equal("0.3");
    expect(sum("1000.1", "1")).to.equal("1001.09999999999999998");
    expect(sum("18446744073709551614", "1")).to.equal("18446744073709551615");
    expect(sum("18446744073709551616", "1")).to.equal("18446744073709551616");
    expect(sum("-1e-30", "0")).to.equal("0");
    expect(sum("1e4932", "1e4932")).to.equal(undefined);
  });
});

describe("the patterns of Redis", () => {
  it("matches as the same regular expression does", () => {
    const parts = { a: "a", b: "b", "?": ".", "*": ".*", "[b-a]": "[ab]", "[^a]": "[^a]", "\\*": "\\*" };
    const pattern = fc.array(fc.constantFrom(...Object.keys(parts)), { maxLength: 6 });
    const property = fc.property(pattern, textUpTo(6, "ab*"), (chosen, rest) => {
      const expression = new RegExp(`^${chosen.map((part) => parts[part]).join("")}$`);
      return matchesGlob(chosen.join(""), `a${rest}`) === expression.test(`a${rest}`);
    });
    checkProperty(2000, property);
  });

  it("takes no more steps than the product of the lengths, and reports them on the way", () => {
    const [pattern, text] = [`${"*a".repeat(50)}*${"a".repeat(50)}b`, "a".repeat(1000)];
    const charges = [];
    expect(matchesGlob(pattern, text, (steps) => charges.push(steps))).to.equal(false);
    expect(charges.reduce((sum, steps) => sum + steps)).to.be.within(text.length, pattern.length * text.length);
    expect(Math.max(...charges)).to.be.below(5000);
  });
});
