import { expect } from "chai";
import { Parser } from "yaml";
import { InvalidArgumentError } from "#dist/base/errors.js";
import { fullFile, parse } from "./samples.js";

const head = "name: a\nzones: { a: { nodes: 3 } }\n";
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const megabyte = (piece, before = "", after = "") => before + piece.repeat(1_000_000 / piece.length) + after;
const zones = times(256, (index) => `z${index}`);

const tooLarge = {
  "list items": [megabyte("- a\n"), "over 100000 lines"],
  "longer list items": [megabyte("- aaaaaaaaaaaaa\n"), "over 10000 entries"],
  "policies on one line": [megabyte("{},", `${head}partitions: [`, "]"), "over 10000 entries"],
  "short lists in a list": [megabyte(`[${"a,".repeat(200)}],`, `${head}partitions: [`, "]"), "over 75000 words"],
  "lists in place of times": [megabyte(`[[${"a,".repeat(200)}]],`, `${head}rttMs: [`, "]"), "over 75000 words"],
  aliases: [megabyte("*a,", `${head}x: &a b\ny: [`, "]"), "over 1000 aliases"],
  anchors: [megabyte("&a ", `${head}x: `), "over 75000 words"],
  "bad escapes": [megabyte("\\q", `${head}x: "`, '"'), "over 75000 words"],
  "stray brackets": [megabyte("]"), "not valid YAML"],
  documents: [megabyte("--- aaaaaaaaaaa\n"), "a second document"],
  "one key": [megabyte("k", `${head}? `, "\n: 1"), 'unknown key "kkk'],
  "one zone's name": [megabyte("k", "name: a\nzones:\n  ? ", "\n  : 1"), 'names a zone "kkk'],
  "one pattern": [megabyte("*a", `${head}partitions: [{ match: "`, '" }]'), "more than 1024 characters"],
  "one URL": [megabyte("a", "name: a\nzones: { a: { nodes: 3, nats: ", " } }"), "must be a URL"],
};

describe("a cluster file of a megabyte", () => {
  const { next } = Parser.prototype;
  let lexemes;
  beforeEach(() => {
    lexemes = 0;
    Parser.prototype.next = function (lexeme) {
      lexemes++;
      return next.call(this, lexeme);
    };
  });
  afterEach(() => (Parser.prototype.next = next));

  for (const [content, [text, cause]] of Object.entries(tooLarge)) {
    it(`of ${content} is refused in a few words, before most of it is parsed`, () => {
      expect(() => parse(text))
        .to.throw(InvalidArgumentError, cause)
        .with.property("message")
        .with.lengthOf.below(300);
      expect(lexemes).to.be.below(160_000);
    });
  }
});

describe("a cluster file", () => {
  it("may have the most zones, with the round trips both ways", () => {
    const row = (from) => zones.map((to) => `${to}: ${from === to ? 0 : 100}`).join(", ");
    const lines = [
      ...["name: a", "zones:", ...zones.map((zone) => `  ${zone}: { nodes: 100 }`)],
      ...["rttMs:", ...zones.map((zone) => `  ${zone}: { ${row(zone)} }`)],
    ];
    expect(parse(lines.join("\n")).rttMs.get("z255").get("z254")).to.equal(100);
  });

  it("has its lists counted before their items are checked", () => {
    const many = times(300, () => "[]").join();
    expect(() => parse(`${head}partitions: [{ match: a, mirrors: [${many}] }]`)).to.throw("has more than 256 zones");
    expect(() => parse(`name: a\nzones: { a: { nodes: [${many}] } }`)).to.throw("has more than 100 names");
    expect(() => parse(`name: a\nzones: { a: { nodes: 1, nats: [${many}] } }`)).to.throw("more than 256 servers");
  });

  it("takes a word from a fixed list in any letter case", () => {
    const shouted = fullFile.replace(/\b(election|placement|reads): (\S+)/g, (_, key, word) => {
      return `${key}: ${word.toUpperCase()}`;
    });
    expect(shouted).to.include("DELEGATE");
    expect(parse(shouted)).to.deep.equal(parse(fullFile));
    expect(parse(`${head}repairAfterMs: Never`).repairAfterMs).to.equal(Infinity);
    expect(parse("name: a\nzones: { a: { nodes: 1, nats: TLS://host } }").zones[0].nats).to.have.lengthOf(1);
  });
});
