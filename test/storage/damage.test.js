import { expect } from "chai";
import { z } from "zod";
import { DamageError } from "#dist/base/encoding.js";
import { verifyingReader, addChecksum } from "#dist/storage/checksum.js";
import { layout } from "#dist/storage/layout.js";
import { bytes, useStore } from "./store-fixture.js";

describe("a checksum", () => {
  it("notices any flipped bit, any cut, and a row under another key", () => {
    const row = addChecksum("key\xff", bytes("some value"));
    const read = (key, stored) => () => verifyingReader(new Map([[key, stored]])).get(key);
    expect(read("key\xff", row)().toString()).to.equal("some value");
    expect(read("key\xfe", row)).to.throw(DamageError);
    for (let at = 0; at < row.length; at++) {
      expect(read("key\xff", row.subarray(0, at))).to.throw(DamageError);
      for (let bit = 1; bit < 256; bit *= 2) expect(read("key\xff", row.with(at, row[at] ^ bit))).to.throw(DamageError);
    }
  });
});

describe("a store with damage in its data file", () => {
  const fixture = useStore();

  for (const [size, padding] of [
    ["small", ""],
    ["large", "-".repeat(100_000)],
  ]) {
    it(`never returns a ${size} value with a flipped byte, and can replace it`, async () => {
      const value = bytes(`${padding}precious`);
      fixture.store.put("a", bytes("whole"));
      fixture.store.put("b", value);
      await fixture.flip("precious");
      const { store } = fixture;
      const snapshot = store.snapshot("");
      for (const reader of [store, snapshot]) {
        expect(() => reader.get("b")).to.throw(DamageError);
        expect(() => [...reader.scan("a", "c")]).to.throw(DamageError);
        expect(reader.get("a").toString()).to.equal("whole");
      }
      snapshot.release();
      expect([[...store.keys("a", "c")], store.sizeOf("b")]).to.deep.equal([["a", "b"], value.length]);
      store.put("b", bytes("new"));
      await fixture.synced();
      expect(store.get("b").toString()).to.equal("new");
    });
  }

  it("notices in a scan a key with a flipped byte", async () => {
    fixture.store.put("precious", bytes("x"));
    await fixture.flip("precious");
    expect(() => [...fixture.store.scan("p", "q")]).to.throw(DamageError);
  });

  describe("and records that are stored twice", () => {
    const key = `${layout.records(1)}promise`;
    const schema = z.object({ promise: z.string() });
    const record = { promise: "precious" };
    const read = () => fixture.store.readRecord(key, schema);

    beforeEach(() => {
      fixture.store.writeRecord(key, record);
      return fixture.synced();
    });

    it("reads an intact record with no repair, and removes both copies", async () => {
      expect(read()).to.deep.equal(record);
      fixture.store.removeRecord(key);
      await fixture.synced();
      expect([read(), fixture.seen.repairs, [...fixture.disk.scan("", "\xff")]]).to.deep.equal([undefined, 0, []]);
    });

    for (const [copy, place, other] of [
      ["first", key, layout.secondCopy(key)],
      ["second", layout.secondCopy(key), key],
    ]) {
      for (const [harm, row] of [
        ["damaged", bytes("garbage")],
        ["missing", null],
      ]) {
        it(`rewrites a ${harm} ${copy} copy`, async () => {
          await fixture.commit([[place, row]]);
          expect([read(), read(), fixture.seen.repairs]).to.deep.equal([record, record, 1]);
          await fixture.synced();
          expect(fixture.store.get(place)).to.deep.equal(fixture.store.get(other));
        });
      }

      it(`does not take a damaged ${copy} copy with no other copy as absent`, async () => {
        await fixture.commit(new Map().set(place, bytes("garbage")).set(other, null));
        expect(read).to.throw(DamageError);
      });
    }

    it("throws if both copies are damaged", async () => {
      await fixture.flip("precious");
      expect(read).to.throw(DamageError, "both copies");
    });

    it("throws if the record has another shape", () => {
      expect(() => fixture.store.readRecord(key, z.string())).to.throw(DamageError);
    });
  });
});
