import { crc32 } from "node:zlib";
import { expect } from "chai";
import fc from "fast-check";
import { decode, encode } from "#dist/base/encoding.js";
import { expandAnswers } from "#dist/wire/compact-codec.js";
import { FrameReader, FrameWriter, wireFormat } from "#dist/wire/frames.js";
import { answersSchema } from "#dist/wire/requests.js";
import { subjects } from "#dist/wire/subjects.js";
import { Stage } from "../scenarios/stage.js";

describe("a node that is sent bad input", () => {
  const client = "_.testclient";

  /** Sends any bytes in valid frames, without the SDK's checks, and collects the answers. */
  function rawClient(stage) {
    const bus = stage.network.busFor({ name: client, zone: "a", process: stage.connect().process, isClient: true });
    const answers = [];
    bus.subscribe(subjects.reply(client, "*"), (subject, frame) => {
      answers.push(
        ...decode(answersSchema, new FrameReader().read(subject, frame), expandAnswers).answers.map(
          ([, answer]) => answer,
        ),
      );
    });
    const writer = new FrameWriter(bus, stage.random.next);
    const send = (body, change = (frame) => frame) => {
      for (const frame of writer.framesOf(body)) bus.publish(subjects.request("client", "a1", client), change(frame));
      stage.run(20);
      return answers.splice(0);
    };
    return { send, ask: (request) => send(encode({ cluster: null, zone: "a", requests: [[1, request]] }))[0] };
  }

  function setUp() {
    const stage = new Stage({ zones: { a: 1 } });
    const user = stage.user("a");
    user.put("k", "v");
    const stamp = Math.floor(user.client.process.wallMs());
    const write = (ops) => ({
      type: "write",
      partition: user.describe().id,
      sequence: 1,
      stamp,
      released: 0,
      checks: [],
      ops,
    });
    return { stage, user, write, ...rawClient(stage) };
  }

  it("refuses oversized and ill-formed keys and values itself", () => {
    const { user, write, ask } = setUp();
    const put = (key, length = 1) => ({ op: "put", key, value: new Uint8Array(length) });
    const refusals = [
      [write([put("")]), "INVALID_ARGUMENT"],
      [write([put("\xff\xfe")]), "INVALID_ARGUMENT"],
      [write([put("\u4e2d")]), "INVALID_ARGUMENT"],
      [write([put("k".repeat(1025))]), "LIMIT_EXCEEDED"],
      [write([put("k", (1 << 20) + 1)]), "LIMIT_EXCEEDED"],
      [write(Array.from({ length: 1001 }, () => put("k"))), "LIMIT_EXCEEDED"],
      [{ type: "locate", name: "n".repeat(257), stale: false, doubt: false, create: {} }, "LIMIT_EXCEEDED"],
      [{ ...write([put("p/x")]), partition: 0 }, "DENIED"],
      [{ type: "elect", name: "p" }, "DENIED"],
    ];
    for (const [request, code] of refusals) expect(ask(request)).to.include({ type: "refused", code });
    expect(user.describe()).to.include({ revision: 1, keys: 1 });
  });

  it("tells a client of a newer wire format why it gets no service", () => {
    const { send } = setUp();
    const [answer] = send(encode({}), (frame) => frame.fill(wireFormat + 1, 0, 1));
    expect(answer.message).to.match(/speaks wire format 1, and this client a newer one/);
  });

  it("counts and drops damaged bytes, even under a valid checksum, and goes on", () => {
    const { stage, user, write, send } = setUp();
    const body = encode({
      cluster: null,
      zone: "a",
      requests: [[1, write([{ op: "put", key: "x", value: Buffer.from("8 bytes.") }])]],
    });
    const checksumEnd = 5;
    const headerBytes = 13;
    const change = fc.tuple(fc.integer({ min: checksumEnd, max: headerBytes + body.length - 1 }), fc.nat(255));
    const property = fc.property(fc.array(change, { minLength: 1, maxLength: 3 }), (changes) => {
      send(body, (frame) => {
        for (const [offset, byte] of changes) frame[offset] = byte;
        frame.writeUInt32BE(crc32(frame.subarray(checksumEnd)), 1);
        return frame;
      });
    });
    // The runs share one node, so a failure cannot be shrunk. A node that throws fails the run.
    fc.assert(property, { seed: 1, numRuns: 1500, unbiased: true, endOnFailure: true });
    expect(stage.counts.dropped_damaged).to.be.above(1000);
    expect(user.get("k")).to.equal("v");
  });
});
