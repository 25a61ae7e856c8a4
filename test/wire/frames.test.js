import { expect } from "chai";
import { crc32 } from "node:zlib";
import { decode, encode } from "#dist/base/encoding.js";
import { FrameReader, FrameWriter, wireFormat } from "#dist/wire/frames.js";
import { answersSchema } from "#dist/wire/requests.js";
import { expandAnswers } from "#dist/wire/compact-codec.js";
import { subjects } from "#dist/wire/subjects.js";
import { Stage } from "../scenarios/stage.js";
import { Chance } from "../simulator/chance.js";

function writerFor(payloadBytesMax, chance, frames = []) {
  return new FrameWriter({ payloadBytesMax, publish: (subject, frame) => frames.push(frame) }, chance.random);
}

const bytesOf = (chance, length) => Buffer.from(Array.from({ length }, () => chance.integer(0, 255)));

describe("frames", () => {
  it("joins fragments that come in any order, repeated and mixed with another message's", () => {
    for (let seed = 1; seed <= 200; seed++) {
      const chance = new Chance(seed);
      const limit = chance.integer(14, 200);
      const writer = writerFor(limit, chance);
      const bodies = [bytesOf(chance, chance.integer(200, 900)), bytesOf(chance, chance.integer(200, 900))];
      const frames = bodies.flatMap((body) => writer.framesOf(body));
      expect(Math.max(...frames.map(({ length }) => length))).to.equal(limit);
      const reader = new FrameReader();
      const read = chance.shuffled([...frames, frames[0]]).map((frame) => reader.read("subject", frame));
      expect(read.filter((reading) => reading !== "partial")).to.have.deep.members(bodies);
    }
  });

  it("takes no frame that has a flipped bit or is cut short", () => {
    const chance = new Chance(1);
    const [frame] = writerFor(1000, chance).framesOf(bytesOf(chance, 100));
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
    const chance = new Chance(1);
    const writer = writerFor(20, chance);
    const reader = new FrameReader();
    const messages = Array.from({ length: 2000 }, () => writer.framesOf(bytesOf(chance, 10)));
    for (const [first] of messages) reader.read("subject", first);
    expect(reader.read("subject", messages[0][1])).to.equal("partial");
    expect(reader.read("subject", messages.at(-1)[1])).to.have.length(10);
  });

  it("splits a long list into messages that the decoder accepts", () => {
    const frames = [];
    const all = Array.from({ length: 70_000 }, (_, number) => [number, { type: "pong" }]);
    writerFor(1 << 20, new Chance(1), frames).publish("subject", all, (answers) => ({
      cluster: null,
      version: null,
      timeMs: 0,
      answers,
    }));
    const read = frames.flatMap((frame) => decode(answersSchema, new FrameReader().read("subject", frame)).answers);
    expect(read.map(([number]) => number).join()).to.equal(all.map(([number]) => number).join());
  });
});

describe("a node that is sent bad input", () => {
  const client = "_.testclient";

  /** Sends bodies in sound frames, as no SDK would, and gathers the answers. */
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
    const writer = new FrameWriter(bus, stage.chance.random);
    const send = (body, change = (frame) => frame) => {
      for (const frame of writer.framesOf(body)) bus.publish(subjects.request("client", "a1", client), change(frame));
      stage.run(20);
      return answers.splice(0);
    };
    return { send, ask: (request) => send(encode({ cluster: null, zone: "a", requests: [[1, request]] }))[0] };
  }

  function begin() {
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
    const { user, write, ask } = begin();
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
    const { send } = begin();
    const [answer] = send(encode({}), (frame) => frame.fill(wireFormat + 1, 0, 1));
    expect(answer.message).to.match(/speaks wire format 1, and this client a newer one/);
  });

  it("counts and drops damaged bytes, even under a sound checksum, and goes on", () => {
    const { stage, user, write, send } = begin();
    const { chance } = stage;
    const body = encode({
      cluster: null,
      zone: "a",
      requests: [[1, write([{ op: "put", key: "x", value: bytesOf(chance, 8) }])]],
    });
    for (let round = 0; round < 1500; round++) {
      send(body, (frame) => {
        for (let flips = chance.integer(1, 3); flips > 0; flips--)
          frame[chance.integer(5, frame.length - 1)] = chance.integer(0, 255);
        frame.writeUInt32BE(crc32(frame.subarray(5)), 1);
        return frame;
      });
    }
    expect(stage.counts.dropped_damaged).to.be.above(1000);
    expect(user.get("k")).to.equal("v");
  });
});
