import { expect } from "chai";
import { CommandParser } from "#dist/gateway/redis/resp/parser.js";
import { SeededRandom } from "../chaos/seeded-random.js";
import { encode } from "./raw-connection.js";

/** All that the parser makes of the chunks, up to the first fatal problem. */
function parse(chunks, { isAuthenticated = true, afterChunk } = {}) {
  const [parser, results] = [new CommandParser(), []];
  for (const chunk of chunks) {
    parser.push(Buffer.from(chunk, "latin1"));
    for (let result; (result = parser.next(isAuthenticated));)
      if (results.push(result) && result.isFatal) return results;
    afterChunk?.(parser);
  }
  return results;
}

function cut(random, text) {
  const chunks = [];
  for (let at = 0; at < text.length; at += chunks.at(-1).length) chunks.push(text.substr(at, 1 + random.below(24)));
  return chunks;
}

const pieces = [
  "\r\n",
  "\n",
  "\r",
  "*",
  "$",
  "-1",
  "0",
  "3",
  "99999999",
  "2147483648",
  '"',
  "'",
  "\\",
  " ",
  "\0",
  "\xff",
  "a",
];
const randomText = (random, max) =>
  Array.from({ length: random.below(max) }, () => pieces[random.below(pieces.length)]).join("");
const randomCommands = (random) =>
  Array.from({ length: 1 + random.below(5) }, () =>
    Array.from({ length: 1 + random.below(4) }, () => randomText(random, 8)),
  );

describe("the parser of Redis commands", () => {
  it("reads any bytes as arguments, however the stream is cut", () => {
    for (let seed = 1; seed <= 3000; seed++) {
      const random = new SeededRandom(seed);
      const commands = randomCommands(random);
      expect(parse(cut(random, commands.map((argv) => encode(...argv)).join(""))), `seed ${seed}`).to.deep.equal(
        commands,
      );
    }
  });

  it("reads a damaged stream alike however it is cut, and holds little more than has arrived", () => {
    const problems = new Set();
    for (let seed = 1; seed <= 10_000; seed++) {
      const random = new SeededRandom(seed);
      let text = randomCommands(random)
        .map((argv) => encode(...argv))
        .join("");
      for (let edits = 1 + random.below(3); edits > 0; edits--) {
        const at = random.below(text.length + 1);
        text = text.slice(0, at) + randomText(random, 3) + text.slice(at + random.below(3));
      }
      let heldBytes = 0;
      const whole = parse([text]);
      const inChunks = parse(cut(random, text), {
        afterChunk: (parser) => (heldBytes = Math.max(heldBytes, parser.heldBytes)),
      });
      expect(JSON.stringify(inChunks), `seed ${seed}`).to.equal(JSON.stringify(whole));
      expect(heldBytes, `seed ${seed}`).to.be.within(0, 6 * text.length);
      for (const { problem } of whole) if (problem) problems.add(problem.replace(/got '[^]'/, ""));
    }
    expect(problems.size, [...problems].join()).to.equal(6);
  });

  it("skips a command that is too large as it arrives, and refuses it at its header", () => {
    const header = "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$67108864\r\n";
    expect(parse([header]))
      .to.have.lengthOf(1)
      .and.have.nested.property("0.isFatal", false);
    const chunks = [header, ...Array(64).fill("v".repeat(2 ** 20)), "\r\nPING\r\n"];
    const results = parse(chunks, { afterChunk: (parser) => expect(parser.heldBytes).to.equal(0) });
    expect(results.slice(1)).to.deep.equal([["PING"]]);
    expect(parse(["*2000000000\r\n"])[0].problem).to.include("larger than the limit");
  });

  it("takes only small commands before authentication", () => {
    for (const [text, cause] of [
      ["*11\r\n", "multibulk"],
      ["*1\r\n$16385\r\n", "bulk"],
    ])
      expect(parse([text], { isAuthenticated: false })[0].problem).to.include(`unauthenticated ${cause} length`);
  });
});
