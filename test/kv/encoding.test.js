import { deepStrictEqual } from "node:assert";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { expect } from "chai";
import fc from "fast-check";
import { z } from "zod";
import { batchSchema } from "#dist/kv/commands.js";
import { DamageError, decode, decodeStored, encode } from "#dist/base/encoding.js";
import { checkProperty } from "../support/property.js";
import { get, increment, put, startMs, write } from "./partition.js";

const batch = {
  timeMs: startMs,
  clientsMax: 4096,
  historyBytes: 300,
  commands: [write("c", 1, [put("\xef\xbb\xbfa", "x"), get("b"), increment("n", -70_000)]), { type: "mark" }],
};

/** Decodes in a thread whose small heap ends it, with an error, if the decoder allocates what the bytes claim. */
async function decodesInSmallHeap(bytes) {
  const script = `
    const { parentPort, workerData: { bytes, urls } } = require("node:worker_threads");
    Promise.all(urls.map((url) => import(url))).then(([{ decode }, { batchSchema }]) => {
      parentPort.postMessage(bytes.map((each) => decode(batchSchema, each) !== undefined));
    });`;
  const urls = ["#dist/base/encoding.js", "#dist/kv/commands.js"].map((name) => import.meta.resolve(name));
  const resourceLimits = { maxOldGenerationSizeMb: 64 };
  const [decoded] = await once(
    new Worker(script, { eval: true, workerData: { bytes, urls }, resourceLimits }),
    "message",
  );
  return decoded;
}

describe("decode", () => {
  it("returns what was encoded, in every width of every type", () => {
    const sizes = [0, 1, 15, 16, 31, 32, 255, 256, 65_535, 65_536];
    const numbers = [0.5, ...[0, 5, 7, 8, 15, 16, 31, 32, 52].flatMap((bits) => [2 ** bits, -(2 ** bits) - 1])];
    const mapOf = (length) => Object.fromEntries(Array.from({ length }, (_, index) => [`k${index}`, index]));
    const values = [null, true, false, ...numbers, ...[0, 15, 16, 256].map(mapOf)];
    for (const size of sizes) values.push("s".repeat(size), Buffer.alloc(size, 0xdc), new Array(size).fill(1));
    for (const value of [...values, values]) deepStrictEqual(decode(z.unknown(), encode(value)), value);
    deepStrictEqual(decode(batchSchema, encode(batch)), batch);
  });

  it("refuses bytes that end early or go on", () => {
    const bytes = encode(batch);
    for (let length = 0; length < bytes.length; length++) {
      expect(decode(batchSchema, bytes.subarray(0, length))).to.equal(undefined);
    }
    expect(decode(batchSchema, Buffer.concat([bytes, Buffer.of(0)]))).to.equal(undefined);
    expect(() => decodeStored(batchSchema, bytes.subarray(1), "slot 7")).to.throw(DamageError, "slot 7");
  });

  it("never throws on damaged bytes, and still works afterwards", () => {
    const change = fc.tuple(fc.nat(encode(batch).length - 1), fc.nat(255));
    let refused = 0;
    const property = fc.property(fc.array(change, { minLength: 1, maxLength: 3 }), (changes) => {
      const bytes = encode(batch);
      for (const [at, byte] of changes) bytes[at] = byte;
      const value = decode(batchSchema, bytes);
      if (value === undefined) refused++;
      else expect(batchSchema.safeParse(value).success).to.equal(true);
    });
    checkProperty(5_000, property);
    expect(refused).to.be.within(2_500, 4_999);
    deepStrictEqual(decode(batchSchema, encode(batch)), batch);
  });

  it("refuses a __proto__ key", () => {
    expect(decode(z.unknown(), encode(JSON.parse('{"__proto__": {"a": 1}}')))).to.equal(undefined);
  });

  it("needs little memory for claimed lengths, deep nesting or a great many faults", async () => {
    const mebibyteOf = (...pattern) => Buffer.alloc(2 ** 20, Buffer.from(pattern));
    const hostile = [
      mebibyteOf(0xdc, 0xff, 0xff),
      mebibyteOf(0xdd, 0xff, 0xff, 0xff, 0xff),
      mebibyteOf(0xc6, 0xff, 0xff, 0xff, 0xff),
      mebibyteOf(0x81, 0xa0),
      Buffer.concat([mebibyteOf(0x91), Buffer.of(0)]),
      encode({ ...batch, commands: new Array(30).fill(write("c", 1, new Array(65_000).fill(0))) }),
    ];
    expect(await decodesInSmallHeap([...hostile, encode(batch)])).to.deep.equal([...hostile.map(() => false), true]);
  });
});
