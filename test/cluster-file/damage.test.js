import { expect } from "chai";
import fc from "fast-check";
import { parse as parseYaml } from "yaml";
import { namePattern } from "#dist/model/cluster-config.js";
import { InvalidArgumentError } from "#dist/base/errors.js";
import { checkProperty } from "../support/property.js";
import { fullFile, parse } from "./samples.js";

const runs = Number(process.env.DAMAGE_SEEDS ?? 1000);
const originals = [
  Buffer.from(fullFile),
  Buffer.from(JSON.stringify(parseYaml(fullFile), null, 1)),
  Buffer.from(`\ufeff${fullFile}`, "utf16le"),
];
const fragments = [..."{}[]:,#&*!|>'\"%-?~\\\n\t\0\x1b\u2028"].concat([
  "&a ",
  "*a ",
  "<<: ",
  "!!set ",
  "!!binary ",
  "null",
  "1e999",
  "---\n",
  "%YAML 1.1\n---\n",
  "__proto__: ",
]);

/** One edit of a file. Each number is reduced to the range that its use allows. */
const anyEdit = fc.record({
  kind: fc.constantFrom("flip", "insert", "repeat", "cut", "truncate"),
  position: fc.nat(),
  source: fc.nat(),
  amount: fc.nat(),
  fragment: fc.constantFrom(...fragments),
});

function applyEdit(bytes, { kind, position, source, amount, fragment }) {
  const [at, from] = [position, source].map((number) => number % Math.max(1, bytes.length));
  const [inserted, removed] = {
    flip: [Buffer.of(bytes[at] ^ (1 << (amount % 8))), 1],
    insert: [Buffer.from(fragment), amount % 2],
    repeat: [bytes.subarray(from, from + (amount % 60)), 0],
    cut: [Buffer.of(), amount % 30],
    truncate: [Buffer.of(), bytes.length],
  }[kind];
  return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
}

function expectValid({ name, zones, rttMs }) {
  const names = zones.flatMap((zone) => [zone.name, ...zone.nodes]);
  for (const each of [name, ...names]) expect(each).to.match(namePattern);
  expect(new Set(names).size).to.equal(names.length);
  for (const from of zones) {
    expect(from.nodes.length).to.be.above(0);
    for (const to of zones) {
      expect(rttMs.get(from.name).get(to.name)).to.be.within(0, 60_000).and.equal(rttMs.get(to.name).get(from.name));
    }
  }
}

describe("a damaged cluster file", () => {
  it(`gives a valid cluster or one line with the cause, in ${runs} cases`, () => {
    let accepted = 0;
    const anyEdits = fc.array(anyEdit, { minLength: 1, maxLength: 3 });
    const property = fc.property(fc.constantFrom(...originals), anyEdits, (original, edits) => {
      const damaged = edits.reduce(applyEdit, original);
      let config;
      try {
        config = parse(damaged);
      } catch (error) {
        expect(error).to.be.instanceOf(InvalidArgumentError);
        expect(error.message).to.match(/^eu\.yaml:[1-9]\d*: [^\p{Cc}\u2028]+$/u);
        return;
      }
      expectValid(config);
      accepted++;
    });
    checkProperty(runs, property);
    expect(accepted).to.be.within(1, runs / 2);
  });
});
