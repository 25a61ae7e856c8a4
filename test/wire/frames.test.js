import { expect } from "chai";
import fc from "fast-check";
import { decode } from "#dist/base/encoding.js";
import { FrameReader, FrameWriter } from "#dist/wire/frames.js";
import { answersSchema } from "#dist/wire/requests.js";

function writerFor(payloadBytesMax, frames = []) {
  return new FrameWriter({ payloadBytesMax, publish: (subject, frame) => frames.push(frame) }, () => 0.5);
}

const bytesOf = (length) => Buffer.from(Array.from({ length }, (_, index) => index));

describe("the framing of messages", () => {
  it("joins fragments that come in any order, repeated and mixed with another message's", () => {
    const body = fc.uint8Array({ minLength: 200, maxLength: 900, size: "max" }).map((bytes) => Buffer.from(bytes));
    const property = fc.property(
      fc.integer({ min: 14, max: 200 }),
      fc.tuple(body, body),
      fc.gen(),
      (limit, bodies, gen) => {
        const writer = writerFor(limit);
        const frames = bodies.flatMap((each) => writer.framesOf(each));
        expect(Math.max(...frames.map(({ length }) => length))).to.equal(limit);
        const sent = [...frames, frames[0]];
        const arrived = gen(fc.shuffledSubarray, sent, { minLength: sent.length });
        const reader = new FrameReader();
        const results = arrived.map((frame) => reader.read("subject", frame));
        expect(results.filter((result) => result !== "partial")).to.have.deep.members(bodies);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it("refuses a frame that has a flipped bit or is cut short", () => {
    const [frame] = writerFor(1000).framesOf(bytesOf(100));
    const reader = new FrameReader();
    for (let bit = 0; bit < 8 * frame.length; bit++) {
      const damaged = Buffer.from(frame);
      damaged[bit >> 3] ^= 1 << (bit & 7);
      expect(reader.read("subject", damaged)).to.be.oneOf(["damaged", "newer"]);
    }
    for (let length = 0; length < frame.length; length++)
      expect(reader.read("subject", frame.subarray(0, length))).to.equal("damaged");
  });

  it("forgets the oldest messages that never get all their fragments", () => {
    const writer = writerFor(20);
    const reader = new FrameReader();
    const messages = Array.from({ length: 2000 }, () => writer.framesOf(bytesOf(10)));
    for (const [first] of messages) reader.read("subject", first);
    expect(reader.read("subject", messages[0][1])).to.equal("partial");
    expect(reader.read("subject", messages.at(-1)[1])).to.have.length(10);
  });

  it("splits a long list into messages that the decoder accepts", () => {
    const frames = [];
    const all = Array.from({ length: 70_000 }, (_, number) => [number, { type: "pong" }]);
    writerFor(1 << 20, frames).publish("subject", all, (answers) => ({
      cluster: null,
      version: null,
      timeMs: 0,
      answers,
    }));
    const read = frames.flatMap((frame) => decode(answersSchema, new FrameReader().read("subject", frame)).answers);
    expect(read.map(([number]) => number).join()).to.equal(all.map(([number]) => number).join());
  });
});
