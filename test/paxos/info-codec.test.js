import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { encode } from "#dist/base/encoding.js";
import { encodeListing, readListing } from "#dist/directory/listing.js";
import { compactAcceptorRecord, expandAcceptorRecord } from "#dist/paxos/acceptor-record.js";
import { decodeInfo, encodeCompactInfo } from "#dist/paxos/info-codec.js";

const record = (fields) => fc.record(fields, { noNullPrototype: true });
const count = fc.oneof(fc.nat(2), fc.nat(), fc.maxSafeNat());
const node = fc.constantFrom("a1#x", "a2#y", "b1#z");
const groups = fc.array(fc.uniqueArray(node, { minLength: 1 }), { minLength: 1, maxLength: 2 });
const zones = fc.subarray(["a", "b"]);
const ballot = fc.tuple(count, fc.constantFrom("", "a1#x/0", "a1#x/1", "b1#z/2"), count);
const policy = record({
  nodeFailures: fc.nat(2),
  zoneFailures: fc.nat(1),
  election: fc.constantFrom("leader-zone", "majority"),
  placement: fc.constantFrom("follow", "manual"),
  reads: fc.constantFrom("lease", "quorum"),
  zones: fc.option(zones),
  mirrors: zones,
});
const name = fc.uint8Array({ maxLength: 256 }).map((bytes) => Buffer.from(bytes).toString("latin1"));
const info = record({
  birth: record({ id: fc.integer({ min: 1 }), name, policy, revision: count, stamp: count, awaitsLoad: fc.boolean() }),
  view: record({
    office: record({
      ballot,
      turn: count,
      leader: fc.option(node),
      boot: fc.nat(2),
      intent: record({ groups, groupsNeeded: fc.constant(1), nodesNeeded: fc.constant(1) }),
    }),
    electorate: record({ generation: count, groups }),
    rules: record({ version: count, policy }),
  }),
});
const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 200 });

describe("the compact forms", () => {
  it("of an info give it back, in a message, a record and a listing", () => {
    check(info, fc.nat(), (given, conformed) => {
      let stored;
      const referring = encodeCompactInfo(given, (placement) => ((stored = placement), 300));
      const listing = { type: "live", ...given, ...(conformed % 2 === 0 && { conformed }) };
      deepStrictEqual(decodeInfo(encodeCompactInfo(given)), given);
      deepStrictEqual(decodeInfo(encode(given)), given);
      deepStrictEqual(
        decodeInfo(referring, (number) => number === 300 && stored),
        given,
      );
      expect(decodeInfo(referring)).to.equal(undefined);
      deepStrictEqual(readListing({ value: encodeListing(listing, 2), revision: 1 }), listing);
    });
  });

  it("of an info do not decode if they are cut short or run on, and never throw if a byte is wrong", () => {
    check(info, fc.nat(), fc.nat(255), (given, position, byte) => {
      const bytes = encodeCompactInfo(given);
      expect(decodeInfo(bytes.subarray(0, position % bytes.length))).to.equal(undefined);
      expect(decodeInfo(Buffer.concat([bytes, Buffer.of(byte)]))).to.equal(undefined);
      bytes[position % bytes.length] = byte;
      expect(() => decodeInfo(bytes)).to.not.throw();
    });
  });

  it("of an acceptor's record give it back", () => {
    const holder = record({ leader: node, boot: fc.nat(2), ballot, turn: fc.nat(1) });
    check(
      ballot,
      count,
      fc.option(holder, { nil: undefined }),
      fc.boolean(),
      (promise, droppedVersion, some, isSame) => {
        const given = { promise, droppedVersion, holder: some && isSame ? { ...some, ballot: promise } : some };
        deepStrictEqual(expandAcceptorRecord(compactAcceptorRecord(given)), given);
      },
    );
  });
});
