import { deepStrictEqual } from "node:assert";
import { Decoder, encode } from "@msgpack/msgpack";
import { expect } from "chai";
import fc from "fast-check";
import { decodeMsgpack } from "#dist/base/msgpack-decoder.js";
import { isWholeValue } from "#dist/base/msgpack-scan.js";
import { arrayUpTo, checkProperty } from "../support/property.js";

const refused = Symbol("refused");
const limits = { maxArrayLength: 65_536, maxMapLength: 256, maxStrLength: 65_536, maxExtLength: 0 };
const decodeAsReleased = (bytes) => (isWholeValue(bytes) ? new Decoder(limits).decode(bytes) : refused);

function outcomeOf(decode, bytes) {
  try {
    return decode(bytes);
  } catch {
    return refused;
  }
}

/** Returns whether the bytes decode. */
function compare(bytes) {
  const expected = outcomeOf(decodeAsReleased, bytes);
  deepStrictEqual(outcomeOf(decodeMsgpack, bytes), expected);
  return expected !== refused;
}

const anyValue = fc.anything({
  key: fc.string({ unit: "binary", maxLength: 3 }),
  values: [fc.string(), fc.string({ unit: "binary" }), fc.uint8Array(), fc.maxSafeInteger(), fc.double(), fc.boolean()],
  maxDepth: 3,
});

describe("decodeMsgpack agrees with the first release's decoder", () => {
  it("on any value, in a Buffer or not", () => {
    const property = fc.property(anyValue, (value) => compare(encode(value)) && compare(Buffer.from(encode(value))));
    checkProperty(500, property);
  });

  it("on every first byte, whatever follows", () => {
    const decoded = new Set();
    for (let head = 0; head < 256; head++) {
      for (const tail of [[0], [1], [0x7f], [0x80], [0xff], [0, 1, 0xc3, 0x28], [0, 0, 0, 1, 0xa1, 0x61, 0xe9]]) {
        for (let length = 0; length <= 31; length++) {
          const bytes = Buffer.concat([Buffer.of(head), Buffer.alloc(length, Buffer.from(tail))]);
          if (isWholeValue(bytes) && compare(bytes)) decoded.add(head);
        }
      }
    }
    // The others are the eight extensions and one unused byte.
    expect(decoded.size).to.equal(256 - 9);
  });

  it("on damaged values", () => {
    let accepted = 0;
    const property = fc.property(anyValue, arrayUpTo(3, fc.tuple(fc.nat(), fc.nat(255))), (value, changes) => {
      const bytes = encode(value);
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      if (compare(bytes)) accepted++;
    });
    checkProperty(2_000, property);
    expect(accepted).to.be.within(500, 1_900);
  });

  it("at the limits of lists, maps and strings", () => {
    const mapOf = (length) => Object.fromEntries(Array.from({ length }, (_, index) => [`k${index}`, index]));
    for (const extra of [0, 1]) {
      const texts = ["s".repeat(65_536 + extra), "é".repeat(32_768 + extra)];
      for (const value of [new Array(65_536 + extra).fill(1), mapOf(256 + extra), ...texts])
        expect(compare(encode(value))).to.equal(extra === 0);
    }
  });

  it("on byte-order marks and lone surrogates, in short and long strings", () => {
    for (const start of ["\ufeff", "a\ufeff", "\ud800", "\ufffd"])
      expect(compare(encode([0, 20, 100, 300].map((length) => start + "s".repeat(length))))).to.equal(true);
  });

  it("on strings that share a place in its cache", () => {
    expect(compare(encode(["Aa", "BB", "Aa", "\0Aa", "", "\0"]))).to.equal(true);
  });
});
