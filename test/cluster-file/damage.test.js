import { expect } from "chai";
import { parse as parseYaml } from "yaml";
import { namePattern } from "#dist/model/cluster-config.js";
import { InvalidArgumentError } from "#dist/base/errors.js";
import { fullFile, parse } from "./samples.js";

const seeds = Number(process.env.DAMAGE_SEEDS ?? 1000);
const originals = [
  Buffer.from(fullFile),
  Buffer.from(JSON.stringify(parseYaml(fullFile), null, 1)),
  Buffer.from(`\ufeff${fullFile}`, "utf16le"),
];
const splinters = [..."{}[]:,#&*!|>'\"%-?~\\\n\t\0\x1b\u2028"].concat([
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

/** A linear congruential generator, read from its high bits. */
function randomBelow(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

function damaged(seed) {
  const below = randomBelow(seed);
  let bytes = originals[below(originals.length)];
  for (let blows = 1 + below(3); blows > 0; blows--) {
    const at = below(bytes.length);
    const from = below(bytes.length);
    const [inserted, removed] = [
      [Buffer.of(bytes[at] ^ (1 << below(8))), 1],
      [Buffer.from(splinters[below(splinters.length)]), below(2)],
      [bytes.subarray(from, from + below(60)), 0],
      [Buffer.of(), below(30)],
      [Buffer.of(), bytes.length],
    ][below(5)];
    bytes = Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
  }
  return bytes;
}

function expectSound({ name, zones, rttMs }, label) {
  const names = zones.flatMap((zone) => [zone.name, ...zone.nodes]);
  for (const each of [name, ...names]) expect(each, label).to.match(namePattern);
  expect(new Set(names).size, label).to.equal(names.length);
  for (const from of zones) {
    expect(from.nodes.length, label).to.be.above(0);
    for (const to of zones) {
      expect(rttMs.get(from.name).get(to.name), label)
        .to.be.within(0, 60_000)
        .and.equal(rttMs.get(to.name).get(from.name));
    }
  }
}

describe("a damaged cluster file", () => {
  it(`gives a sound cluster or one line with the cause, for ${seeds} seeds`, () => {
    let accepted = 0;
    for (let seed = 1; seed <= seeds; seed++) {
      let config;
      try {
        config = parse(damaged(seed));
      } catch (error) {
        expect(error, `seed ${seed}`).to.be.instanceOf(InvalidArgumentError);
        expect(error.message, `seed ${seed}`).to.match(/^eu\.yaml:[1-9]\d*: [^\p{Cc}\u2028]+$/u);
        continue;
      }
      expectSound(config, `seed ${seed}`);
      accepted++;
    }
    expect(accepted).to.be.within(1, seeds / 2);
  });
});
