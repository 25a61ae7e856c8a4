import { expect } from "chai";
import { toByteString } from "#dist/base/byte-string.js";
import { keyProblem, limits, nameProblem, transactionProblem } from "#dist/kv/limits.js";
import { get, increment, Partition, put, write } from "./partition.js";

const largest = Buffer.alloc(limits.valueBytes);
const times = (length, item) => Array.from({ length }, (_, index) => item(index));
const codeOf = (ops, checks = []) => transactionProblem({ checks, ops })?.code;
const everything = { start: "", end: "\xff", limit: 1e6, reverse: false };

describe("the limits", () => {
  for (const [what, problemOf, bytesMax] of [
    ["name", nameProblem, 256],
    ["key", keyProblem, 1024],
  ]) {
    it(`count a ${what} in bytes, and want it well-formed and not empty`, () => {
      const longest = toByteString("é".repeat(bytesMax / 2));
      for (const text of [longest, "\0", toByteString("\ufeffa")]) expect(problemOf(text)).to.equal(undefined);
      expect(problemOf(longest + "a").code).to.equal("LIMIT_EXCEEDED");
      for (const text of ["", "\xff", "\xc3", "\xc0\x80", "\xed\xa0\x80", "\u0141"]) {
        expect(problemOf(text)?.code, JSON.stringify(text)).to.equal("INVALID_ARGUMENT");
      }
    });
  }

  it("cover a transaction's keys, values, items and bytes", () => {
    const checks = times(500, () => ({ key: "a", revision: 0 }));
    const gets = times(500, () => get("a"));
    const puts = times(4, () => put("a", largest));
    expect([codeOf(gets, checks), codeOf(puts)]).to.deep.equal([undefined, undefined]);
    expect(codeOf([...gets, get("a")], checks)).to.equal("LIMIT_EXCEEDED");
    expect(codeOf([...puts, put("a", "x")])).to.equal("LIMIT_EXCEEDED");
    expect(codeOf([put("a", Buffer.alloc(limits.valueBytes + 1))])).to.equal("LIMIT_EXCEEDED");
    expect(codeOf([get("")])).to.equal("INVALID_ARGUMENT");
    expect(codeOf([], [{ key: "", revision: 0 }])).to.equal("INVALID_ARGUMENT");
  });

  it("undo a transaction that would return too much", () => {
    const partition = new Partition();
    const gets = times(4, () => get("large"));
    expect(partition.run(write("c", 1, [put("large", largest), ...gets])).ok).to.equal(true);
    expect(partition.run(write("c", 2, [put("a", "x"), ...gets, get("a")])).code).to.equal("LIMIT_EXCEEDED");
    expect(partition.text("a")).to.equal(undefined);
  });

  it("keep counters within the safe integers", () => {
    const partition = new Partition();
    const { MAX_SAFE_INTEGER: max } = Number;
    const operations = [increment("a", max), increment("a"), increment("b", -max), increment("b", -1)];
    const commands = operations.map((operation, index) => write("c", index, [operation]));
    partition.apply(commands);
    partition.reload();
    const shown = partition.apply(commands).map(({ code, results }) => code ?? results[0].value);
    expect(shown).to.deep.equal([max, "LIMIT_EXCEEDED", -max, "LIMIT_EXCEEDED"]);
    expect(partition.run(write("d", 1, [put("c", "9007199254740993"), increment("c", -9)])).code).to.equal(
      "LIMIT_EXCEEDED",
    );
  });

  for (const [bound, count, value, shown] of [
    ["entries", limits.pageEntries + 1, "", limits.pageEntries],
    ["bytes", 3, largest, 1],
  ]) {
    it(`end a page by its ${bound}`, () => {
      const partition = new Partition();
      partition.apply(times(count, (index) => write("c", index, [put(`k${index}`, value)])));
      const { entries, more } = partition.machine.list(everything);
      expect([entries.length, more]).to.deep.equal([shown, true]);
    });
  }
});
