import { deepStrictEqual } from "node:assert";
import { isDeepStrictEqual } from "node:util";
import { expect } from "chai";
import fc from "fast-check";
import { BatchSender } from "#dist/node/transport/batch-sender.js";
import { BatchReceiver } from "#dist/node/transport/batch-receiver.js";
import { PeerQueue } from "#dist/node/transport/peer-queue.js";
import { SentBatches, sentBatchesMax, sentEntriesMax } from "#dist/node/transport/sent-batches.js";
import { messageSchema } from "#dist/paxos/messages.js";
import { batchEntriesMax, decodeBatchMessage, encodeBatchMessage, encodeEntries } from "#dist/wire/batch.js";
import { FrameReader, FrameWriter } from "#dist/wire/frames.js";
import { expectedAnswerTo, isUsualAnswer, usualAnswer } from "#dist/wire/usual-answer.js";
import { arrayUpTo, checkProperty } from "../support/property.js";

const count = fc.oneof(fc.nat(300), fc.nat(), fc.maxSafeNat());
const bytes = fc.uint8Array({ maxLength: 200 }).map((array) => Buffer.from(array));
const plain = (shape) => fc.record(shape, { noNullPrototype: true });
const accept = plain({
  type: fc.constant("accept"),
  ballot: fc.tuple(count, fc.constantFrom("", "a1#x/1", "a2#y/20", "é"), count),
  turn: count,
  first: count,
  values: arrayUpTo(3, bytes),
  chosen: count,
  beat: count,
  sentAtMs: fc.double({ noNaN: true, noDefaultInfinity: true }),
  leaseMs: fc.constantFrom(0, 400, 412.5),
});
const entry = plain({ kind: fc.constant("paxos"), id: fc.integer({ min: 0, max: 2 ** 48 - 2 }), message: accept });
const epoch = fc.option(count.filter(Boolean), { nil: undefined });
const acknowledgement = plain({
  boot: count,
  number: count,
  entryCount: fc.constant(200),
  epoch,
  exceptions: fc.uniqueArray(fc.nat(199)).map((indexes) => indexes.sort((a, b) => a - b)),
});
const batchMessage = plain({
  head: bytes,
  synced: count,
  acknowledgements: arrayUpTo(3, acknowledgement),
  batch: fc.option(plain({ number: count, entries: fc.array(entry, { minLength: 1 }) }), { nil: undefined }),
});

function encode({ head, synced, acknowledgements, batch }) {
  const encoded = batch && { number: batch.number, bytes: encodeEntries(batch.entries) };
  return Buffer.from(encodeBatchMessage(head, synced, acknowledgements, encoded));
}

function entryOf(id, valueBytes = 1) {
  const round = { turn: 0, first: 5, chosen: 4, beat: id, sentAtMs: 1, leaseMs: 400 };
  return {
    kind: "paxos",
    id,
    message: { type: "accept", ballot: [1, "a", 0], values: [Buffer.alloc(valueBytes)], ...round },
  };
}

describe("the binary message between nodes", () => {
  it("decodes to what was encoded", () => {
    checkProperty(
      300,
      fc.property(batchMessage, (message) => deepStrictEqual(decodeBatchMessage(encode(message)), message)),
    );
  });

  it("does not decode if it is cut short or too long", () => {
    const property = fc.property(batchMessage, fc.nat(), (message, cut) => {
      const body = encode(message);
      expect(decodeBatchMessage(body.subarray(0, cut % body.length))).to.equal(undefined);
      expect(decodeBatchMessage(Buffer.concat([body, Buffer.of(0)]))).to.equal(undefined);
    });
    checkProperty(300, property);
  });

  it("decodes changed bytes to nothing, or to messages that fit their schema", () => {
    let refused = 0;
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const property = fc.property(batchMessage, changes, (message, changed) => {
      const body = encode(message);
      for (const [offset, byte] of changed) body[offset % body.length] = byte;
      const decoded = decodeBatchMessage(body);
      if (!decoded) refused++;
      for (const each of decoded?.batch?.entries ?? []) messageSchema.parse(each.message);
      for (const { exceptions, entryCount } of decoded?.acknowledgements ?? [])
        expect(exceptions.every((index, at) => index < entryCount && index > (exceptions[at - 1] ?? -1))).to.equal(
          true,
        );
    });
    checkProperty(1500, property);
    expect(refused).to.be.within(200, 1400);
  });

  it("refuses a ballot whose author could not be stored", () => {
    for (const author of ["a".repeat(257), "a\nb"]) {
      const entries = [{ id: 1, message: { ...entryOf(1).message, ballot: [1, author, 0] } }];
      const body = encode({ head: Buffer.of(), synced: 0, acknowledgements: [], batch: { number: 1, entries } });
      expect(decodeBatchMessage(body)).to.equal(undefined);
    }
  });

  it("has a place for every field of an accept and of its answer", () => {
    const fieldsOf = (type) => Object.keys(messageSchema.options.find(({ shape }) => shape.type.value === type).shape);
    const batch = { number: 1, entries: [entryOf(1)] };
    const [decoded] = decodeBatchMessage(encode({ head: Buffer.of(), synced: 0, acknowledgements: [], batch })).batch
      .entries;
    expect(decoded.message).to.have.all.keys(fieldsOf("accept"));
    expect(usualAnswer(expectedAnswerTo(decoded), 1)).to.have.all.keys(fieldsOf("accepted"));
  });

  it("calls an answer usual only if the leader would make that very answer of it", () => {
    const fields = ["turn", "matched", "applied", "lostThrough", "beat", "sentAtMs", "leaseMs", "epoch"];
    const change = fc.oneof(
      fc.constantFrom({}, { behind: true }, { ballot: [1, "b", 0] }, { ballot: [1, "a", 1] }, { epoch: undefined }),
      fc.tuple(fc.constantFrom(...fields), fc.constantFrom(0, 4, 5, 400)).map(([field, value]) => ({ [field]: value })),
    );
    const property = fc.property(epoch, fc.constantFrom(0, 400), change, (named, leaseMs, changed) => {
      const message = { ...entryOf(4).message, leaseMs };
      const expected = expectedAnswerTo({ id: 4, message });
      const given = { ...usualAnswer(expected, named), ...changed };
      return isUsualAnswer(message, given) === isDeepStrictEqual(usualAnswer(expected, given.epoch), given);
    });
    checkProperty(1000, property);
  });
});

describe("what a turn has for a peer", () => {
  it("keeps the order of each partition's messages, with the batches first", () => {
    const item = fc.tuple(fc.nat(3), fc.nat(5)).map(([id, form]) => {
      if (form === 0) return { kind: "paxos", id, message: { type: "relinquish" } };
      return form === 1 ? { ...entryOf(id), about: Buffer.of(1) } : entryOf(id, form === 2 ? 70_000 : 60_000);
    });
    const property = fc.property(arrayUpTo(20, item), (items) => {
      const queue = new PeerQueue();
      for (const each of items) queue.add(each, true);
      const sent = [...queue.batches.flat(), ...queue.items];
      const byPartition = (list) => list.toSorted((a, b) => a.id - b.id).map((each) => items.indexOf(each));
      expect(byPartition(sent)).to.deep.equal(byPartition(items));
    });
    checkProperty(200, property);
  });

  it("leaves in messages that the peer can decode, however much it is", () => {
    const queue = new PeerQueue();
    for (let id = 0; id <= batchEntriesMax; id++) queue.add(entryOf(id), true);
    for (let number = 0; number < 600; number++)
      queue.acknowledgements.push({ boot: 1, number, entryCount: 1, exceptions: [] });
    const received = [];
    const publish = (subject, frame) => received.push(decodeBatchMessage(new FrameReader().read(subject, frame)));
    const bus = { payloadBytesMax: 2 ** 20, publish };
    const sender = new BatchSender(bus, new FrameWriter(bus, () => 0), new SentBatches(1, () => 0));
    sender.publish({ to: "b", subject: "b", bytes: Buffer.of() }, 0, queue);
    expect(received.map(({ batch }) => batch?.entries.length)).to.deep.equal([batchEntriesMax, 1, undefined]);
    expect(received.flatMap(({ acknowledgements }) => acknowledgements)).to.have.length(600);
  });
});

describe("the acknowledgement of a batch", () => {
  it("lists the entries that name another epoch than the first, or find no room", () => {
    const sent = [];
    const store = { pendingBytes: 0, background: { noteCall: () => undefined }, afterSync: (_, action) => action() };
    const dropped = [];
    const receiver = new BatchReceiver({
      peers: { acknowledge: (_, each) => sent.push(each) },
      store,
      clock: { monotonicMs: () => 0 },
      observer: { dropped: (reason) => dropped.push(reason) },
    });
    const batch = { number: 1, entries: [7, 7, 8].map((id) => entryOf(id)) };
    const receive = (from, each) => receiver.include(from, each.id, usualAnswer(expectedAnswerTo(each), each.id), 0);
    receiver.handleBatch("a", 1, batch, { receive });
    store.pendingBytes = Infinity;
    receiver.handleBatch("a", 1, batch, { receive });
    expect(sent[0]).to.deep.include({ epoch: 7, exceptions: [2] });
    expect(sent[1].exceptions).to.deep.equal([0, 1, 2]);
    expect(dropped).to.deep.equal(["no_room", "no_room", "no_room"]);
  });

  it("counts once, and only from the batch's receiver for the process that has sent it", () => {
    const [sent, clone] = [0.25, 0.5].map((random) => new SentBatches(3, () => random));
    const answers = [{}];
    const right = { boot: 3, number: sent.add("b", answers), entryCount: 1 };
    for (const wrong of [{ boot: 2 }, { number: clone.add("b", answers) }, { entryCount: 2 }])
      expect(sent.take("b", { ...right, ...wrong })).to.equal(undefined);
    expect(sent.take("c", right)).to.equal(undefined);
    expect(sent.take("b", right)).to.equal(answers);
    expect(sent.take("b", right)).to.equal(undefined);
  });

  it("counts however many batches have gone to other peers, but not once its sender has left", () => {
    const sent = new SentBatches(1, () => 0);
    const [slow, gone] = ["slow", "gone"].map((to) => ({ boot: 1, number: sent.add(to, [{}]), entryCount: 1 }));
    for (let count = 0; count <= sentBatchesMax; count++) sent.add("quick", [{}]);
    sent.retain((node) => node !== "gone");
    expect(sent.take("slow", slow)).to.have.length(1);
    expect(sent.take("gone", gone)).to.equal(undefined);
  });

  it("counts for nothing once newer batches have taken the room", () => {
    for (const entryCount of [1, batchEntriesMax]) {
      const sent = new SentBatches(1, () => 0);
      const answers = Array(entryCount).fill({});
      const room = Math.min(sentBatchesMax, sentEntriesMax / entryCount);
      const numbers = Array.from({ length: room + 2 }, () => sent.add("b", answers));
      const forgotten = numbers.filter((number) => !sent.take("b", { boot: 1, number, entryCount }));
      expect(forgotten).to.deep.equal(numbers.slice(0, 2));
    }
  });
});
