import { expect } from "chai";
import fc from "fast-check";
import { batchSchema } from "#dist/kv/commands.js";
import { decode, encode } from "#dist/base/encoding.js";
import { expandBatch, compactBatch } from "#dist/kv/compact-codec.js";
import { envelopeSchema } from "#dist/wire/envelopes.js";
import { answersSchema, requestsSchema } from "#dist/wire/requests.js";
import * as codec from "#dist/wire/compact-codec.js";
import { compactAnswers, compactRequests } from "./released-forms.js";

// No two numbers are equal, so swapped fields are noticed.
const value = Buffer.from("v");
const get = { op: "get", key: "g" };
const ops = [{ op: "put", key: "p", value }, get, { op: "delete", key: "d" }];
const write = { type: "write", sequence: 3, stamp: 4, released: 2, checks: [{ key: "c", revision: 5 }], ops };
const results = [{ op: "put" }, { op: "get", entry: { value, revision: 7 } }, { op: "delete", deleted: true }];
const round = { turn: 8, beat: 9, sentAtMs: 10, leaseMs: 11 };
const accept = { type: "accept", ballot: [12, "a", 13], ...round, first: 14, values: [value], chosen: 15 };
const progress = { matched: 16, applied: 17, behind: true, lostThrough: 18 };
const accepted = { type: "accepted", ballot: [19, "b", 20], ...round, ...progress };

const kinds = {
  batch: {
    schema: batchSchema,
    compact: compactBatch,
    expand: expandBatch,
    full: { timeMs: 21, clientsMax: 22, historyBytes: 35, commands: [{ ...write, client: "x" }] },
    hex: "9500151623919700a1780304029182a36b6579a163a87265766973696f6e05939300a170c40176a16782a26f70a664656c657465a36b6579a164",
  },
  requests: {
    schema: requestsSchema,
    compact: ({ cluster, zone, requests }) => compactRequests(cluster, zone, requests),
    expand: codec.expandRequests,
    full: {
      cluster: "c",
      zone: "z",
      requests: [
        [23, { ...write, partition: 24 }],
        [25, { type: "read", partition: 26, atLeast: 27, checks: [], ops: [get] }],
        [28, { type: "ping" }],
      ],
    },
    hex: "9400a163a17a9392179700180304029182a36b6579a163a87265766973696f6e05939300a170c40176a16782a26f70a664656c657465a36b6579a164921995011a1b9091a167921c81a474797065a470696e67",
  },
  answers: {
    schema: answersSchema,
    compact: ({ cluster, version, timeMs, answers }) => compactAnswers(cluster, version, timeMs, answers),
    expand: codec.expandAnswers,
    full: {
      cluster: "c",
      version: 36,
      timeMs: 29,
      answers: [
        [30, { type: "txn", ok: true, revision: 31, results }],
        [32, { type: "pong" }],
      ],
    },
    hex: "9500a163241d92921e9400c31f93009300c401760782a26f70a664656c657465a764656c65746564c3922081a474797065a4706f6e67",
  },
  envelope: {
    schema: envelopeSchema,
    compact: codec.compactEnvelope,
    expand: codec.expandEnvelope,
    full: {
      cluster: "c",
      from: "f",
      boot: 33,
      to: "t",
      version: 37,
      roster: null,
      items: [{ kind: "who" }, ...[accept, accepted, accept].map((message) => ({ kind: "paxos", id: 34, message }))],
    },
    hex: "9900a163a16621a17425c092a161a1629481a46b696e64a377686f9c00220c000d08090a0b0e91c401760f9d012213011408090a0b1011c3129c00220c000d08090a0b0e91c401760f",
  },
};

for (const [name, { schema, compact, expand, full, hex }] of Object.entries(kinds)) {
  describe(`the compact form of ${name}`, () => {
    it("has the bytes of format 1, which decode to the same value as the full form", () => {
      expect(Buffer.from(encode(compact(full))).toString("hex")).to.equal(hex);
      expect(decode(schema, Buffer.from(hex, "hex"), expand)).to.deep.equal(full);
      expect(decode(schema, encode(full), expand)).to.deep.equal(full);
    });

    it("is refused, or fits its schema, whichever byte of it changes", () => {
      const numRuns = 3000;
      let decodedCount = 0;
      const property = fc.property(fc.nat(hex.length / 2 - 1), fc.nat(255), (offset, byte) => {
        const damaged = Buffer.from(hex, "hex");
        damaged[offset] = byte;
        const decoded = decode(schema, damaged, expand);
        if (decoded === undefined) return;
        decodedCount++;
        expect(schema.safeParse(decoded).error).to.equal(undefined);
      });
      fc.assert(property, { seed: 1, numRuns, unbiased: true });
      // Both outcomes must be common, or the property would prove little.
      expect(decodedCount).to.be.within(100, 2000);
    });
  });
}

describe("the compact form of calls between nodes", () => {
  const read = { type: "read", partition: 26, atLeast: null, checks: [], ops: [get] };
  const requests = [
    { ...write, partition: 24, follow: false },
    { ...write, partition: 24, origin: "o".repeat(22) },
    read,
    { type: "ping" },
  ];
  const expiring = { op: "get", entry: { value, revision: 7, untilMs: 38 } };
  const answers = [
    { type: "txn", ok: true, revision: 31, results: [...results, expiring, { op: "get", entry: null }] },
    { type: "txn", ok: false, revision: 31, results: [], failedCheck: 1 },
    { type: "pong" },
  ];
  const call = { client: "x", address: "y", number: 39 };
  const items = [
    ...requests.map((request) => ({ kind: "request", ...call, request })),
    ...answers.map((answer) => ({ kind: "answer", ...call, answer })),
    { kind: "request", ...call, request: read, onward: "n" },
    ...Array.from({ length: 100 }, (_, n) => ({ kind: "request", ...call, client: `c${n}`, request: read })),
  ];
  const full = { ...kinds.envelope.full, items: [...items, ...kinds.envelope.full.items] };

  it("loses nothing, and is used only from version 2 on", () => {
    const [first, second] = [1, 2].map((version) => codec.compactEnvelope(full, version));
    expect(first[8].slice(0, items.length)).to.deep.equal(items);
    expect(encode(second).length).to.be.below(0.7 * encode(first).length);
    expect(decode(envelopeSchema, encode(second), codec.expandEnvelope)).to.deep.equal(full);
  });
});
