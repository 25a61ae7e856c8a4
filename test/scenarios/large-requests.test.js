/** Requests that the SDK's own checks would stop, as an older SDK or another client sends them. */
import { Decoder } from "@msgpack/msgpack";
import { expect } from "chai";
import { call } from "#dist/rpc/call-tasks.js";
import { encode } from "#dist/base/encoding.js";
import { readRequestFrame } from "#dist/node/transport/request-frame.js";
import { compactRequests } from "../wire/released-forms.js";
import { put, Stage } from "./stage.js";

const order = (given) => ({ type: "order", ticket: "t", order: given });
const zones = (count) => Array.from({ length: count }, (_, index) => `zone${index}`);

describe("a node", () => {
  const cases = {
    "a zone of 100 kB": [order({ kind: "move", zone: "z".repeat(100_000) }), "a name or a key of 100000 bytes"],
    "a zone of 60 kB": [order({ kind: "leaderZone", zone: "z".repeat(60_000) }), 'no zone "zzz'],
    "a node of 60 kB": [order({ kind: "handoff", node: "n".repeat(60_000) }), 'no node "nnn'],
    "100,000 mirrors": [order({ kind: "update", choices: { mirrors: zones(100_000) } }), "a list of 100000 items"],
    "one mirror twice": [order({ kind: "update", choices: { mirrors: ["a", "a"] } }), 'lists "a" twice'],
    "a key of 100 kB": [{ type: "read", checks: [], ops: [{ op: "get", key: "k".repeat(100_000) }] }, "100000 bytes"],
    "a new partition in 100,000 zones": [{ type: "describe" }, "100000 items", { zones: zones(100_000) }],
    "a new partition in one zone 60,000 times": [
      { type: "describe" },
      "at most 256",
      { zones: Array(60_000).fill("a") },
    ],
  };
  for (const [what, [work, cause, create]] of Object.entries(cases)) {
    it(`refuses ${what} at once and in a few words, and serves the call beside it`, () => {
      const stage = new Stage();
      const user = stage.user("a");
      user.put("k", "v");
      const startedAtMs = stage.scheduler.nowMs;
      const beside = user.start(put("k", "beside"));
      const { client } = user;
      const error = client.perform(call(client.wire.rpc, create ? "q" : "p", work, { timeoutMs: 10_000, create }));
      stage.until(() => beside.output, "the other call");
      expect(error.code).to.be.oneOf(["INVALID_ARGUMENT", "LIMIT_EXCEEDED"]);
      expect(error.message).to.include(cause).and.have.lengthOf.below(200);
      expect(beside.output.ok).to.equal(true);
      expect(stage.scheduler.nowMs - startedAtMs).to.be.below(250);
    });
  }
});

describe("a client's message", () => {
  const { decode } = Decoder.prototype;
  let decodedBytes;
  beforeEach(() => {
    decodedBytes = 0;
    Decoder.prototype.decode = function (bytes) {
      decodedBytes += bytes.length;
      return decode.call(this, bytes);
    };
  });
  afterEach(() => (Decoder.prototype.decode = decode));

  const frameOf = (requests) =>
    encode(
      compactRequests(
        null,
        "a",
        requests.map((request, index) => [index + 1, request]),
      ),
    );
  const read = (count) => ({
    type: "read",
    partition: 1,
    atLeast: null,
    checks: [],
    ops: Array(count).fill({ op: "get", key: "k" }),
  });

  it("of millions of empty objects is refused without being decoded", () => {
    const frame = readRequestFrame(
      frameOf([{ type: "ping", more: Array(40).fill(Array(60_000).fill({})) }, { type: "ping" }]),
    );
    expect(frame.requests).to.deep.equal([[2, { type: "ping" }]]);
    expect(frame.refusals).to.have.nested.property("[0][1].code", "LIMIT_EXCEEDED");
    expect(decodedBytes).to.be.below(100);
  });

  it("of too many valid requests has the first served, and the rest told to retry", () => {
    const { requests, refusals } = readRequestFrame(frameOf(Array(2000).fill(read(1000))));
    expect(requests[0]).to.deep.equal([1, read(1000)]);
    expect(requests.length).to.be.within(900, 1000);
    expect(refusals.map(([, { type }]) => type)).to.deep.equal(Array(2000 - requests.length).fill("overloaded"));
  });

  it("that is large and ill-formed is dropped without being decoded", () => {
    const empties = Array(40).fill(Array(60_000).fill({}));
    for (const value of [empties, [0, empties, "a", []], [0, null, "a", empties], [0, null, "a", [[empties, 1]]]])
      expect(readRequestFrame(encode(value))).to.equal(undefined);
    expect(decodedBytes).to.be.below(100);
  });
});
