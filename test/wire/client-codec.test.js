import { deepStrictEqual } from "node:assert";
import { isUtf8 } from "node:buffer";
import * as msgpack from "@msgpack/msgpack";
import { expect } from "chai";
import fc from "fast-check";
import { decode, encode } from "#dist/base/encoding.js";
import { decodeAnswers, decodeRequests, encodeAnswers, encodeRequests } from "#dist/wire/client-codec.js";
import { expandAnswers, expandRequests } from "#dist/wire/compact-codec.js";
import { answersSchema, requestsSchema } from "#dist/wire/requests.js";
import { compactAnswers, compactRequests } from "./released-forms.js";

const record = (model, optional = {}) =>
  fc.record({ ...model, ...optional }, { requiredKeys: Object.keys(model), noNullPrototype: true });
const is = fc.constant;
const orNull = (arbitrary) => fc.option(arbitrary, { nil: null });
const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 8 }, rare);
const list = (item) => mostly(fc.array(item, { maxLength: 2 }), fc.array(item, { minLength: 15, maxLength: 17 }));

/** The numbers and lengths lie around the points at which MessagePack changes its form. */
const count = fc
  .tuple(fc.constantFrom(2, 2 ** 7, 2 ** 8, 2 ** 16, 2 ** 31, 2 ** 32, 2 ** 40, 2 ** 48 - 2, 2 ** 53 - 2), fc.nat(3))
  .map(([edge, offset]) => edge - 2 + offset);
const length = fc.constantFrom(0, 1, 31, 32, 255, 256);
const text = mostly(
  fc.string(),
  fc.oneof(
    fc.string({ unit: "binary" }),
    is("\xff"),
    length.map((size) => "k".repeat(size)),
  ),
);
const value = mostly(
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  mostly(length, fc.constantFrom(65_535, 65_536)).map((size) => Buffer.alloc(size, 7)),
);

const get = record({ op: is("get"), key: text });
const operation = mostly(
  fc.oneof(get, record({ op: is("put"), key: text, value })),
  fc.oneof(record({ op: is("put"), key: text, value, ttlMs: count }), record({ op: is("delete"), key: text })),
);
const shared = { partition: count, checks: mostly(is([]), list(record({ key: text, revision: count }))) };
const follow = { follow: fc.boolean() };
const request = fc.oneof(
  record({ type: is("read"), ...shared, atLeast: orNull(count), ops: list(get) }, follow),
  record(
    { type: is("write"), ...shared, sequence: count, stamp: count, released: count, ops: list(operation) },
    follow,
  ),
  record({ type: is("ping") }, { probe: count }),
);
const result = mostly(
  fc.oneof(record({ op: is("put") }), record({ op: is("get"), entry: orNull(record({ value, revision: count })) })),
  record({ op: is("delete"), deleted: fc.boolean() }),
);
const answer = mostly(
  record({ type: is("txn"), ok: fc.boolean(), revision: count, results: list(result) }),
  record({ type: is("overloaded"), message: text }),
);

const kinds = {
  requests: {
    message: record(
      { cluster: orNull(text), zone: text, requests: list(fc.tuple(count, request)) },
      { answersProbes: is(true) },
    ),
    write: encodeRequests,
    read: decodeRequests,
    compact: ({ cluster, zone, requests, answersProbes }) => compactRequests(cluster, zone, requests, answersProbes),
    parse: (bytes) => decode(requestsSchema, bytes, expandRequests),
  },
  answers: {
    message: record({
      cluster: orNull(text),
      version: orNull(count),
      timeMs: count,
      answers: list(fc.tuple(count, answer)),
    }),
    write: encodeAnswers,
    read: decodeAnswers,
    compact: ({ cluster, version, timeMs, answers }) => compactAnswers(cluster, version, timeMs, answers),
    parse: (bytes) => decode(answersSchema, bytes, expandAnswers),
  },
};

const anyByte = fc.oneof(
  fc.nat(255),
  fc.constantFrom(0, 1, 0x90, 0x92, 0x93, 0x95, 0x96, 0x98, 0xc0, 0xc2, 0xcf, 0xdc),
);
/** Replaces, inserts or removes a few bytes, or cuts the message short. */
const damage = fc.record({
  offset: fc.nat(),
  removed: fc.constantFrom(0, 1, 1, 1, 2, Infinity),
  inserted: fc.array(anyByte, { maxLength: 2 }),
});

function hasIllFormedText(bytes) {
  const search = (decoded, raw) => {
    if (typeof decoded === "string") return !isUtf8(raw);
    if (typeof decoded !== "object" || decoded === null || decoded instanceof Uint8Array) return false;
    return Object.keys(decoded).some((key) => search(decoded[key], raw[key]));
  };
  return search(msgpack.decode(bytes), msgpack.decode(bytes, { rawStrings: true }));
}

for (const [name, { message, write, read, compact, parse }] of Object.entries(kinds)) {
  describe(`the direct codec of ${name}`, () => {
    it("writes the released bytes, and reads them and the full form as the schema does", () => {
      const property = fc.property(message, (given) => {
        const bytes = Buffer.from(write(given));
        deepStrictEqual(bytes, encode(compact(given)));
        deepStrictEqual(read(bytes), parse(bytes));
        deepStrictEqual(read(encode(given)), parse(encode(given)));
      });
      fc.assert(property, { numRuns: 500 });
    });

    it("reads or refuses damaged bytes as the schema does", () => {
      const outcomes = { read: 0, refused: 0 };
      const property = fc.property(message, fc.array(damage, { minLength: 10, maxLength: 10 }), (given, damages) => {
        const whole = encode(compact(given));
        for (const { offset, removed, inserted } of damages) {
          const at = offset % (whole.length + 1);
          const bytes = Buffer.concat([whole.subarray(0, at), Buffer.from(inserted), whole.subarray(at + removed)]);
          const expected = parse(bytes);
          // The library reads on past the end of text that is cut within a character, so that text has no one value.
          if (expected && hasIllFormedText(bytes)) expect(read(bytes)).to.be.an("object");
          else deepStrictEqual(read(bytes), expected);
          outcomes[expected ? "read" : "refused"]++;
        }
      });
      fc.assert(property, { numRuns: 1000, unbiased: true });
      // Both outcomes must be common, or the property would prove little.
      expect(Math.min(outcomes.read, outcomes.refused)).to.be.above(500);
    });
  });
}
