import { deepStrictEqual } from "node:assert";
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect } from "chai";
import fc from "fast-check";
import { limits } from "#dist/kv/limits.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { underPrefix } from "#dist/base/table.js";
import { layout } from "#dist/storage/layout.js";
import { arrayOfLength, arrayUpTo, nullOneIn, sampleOf, textUpTo } from "../support/property.js";
import { Partition, put, write } from "../kv/partition.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { bytes, texts, useStore } from "./store-fixture.js";

describe("the LMDB disk", () => {
  const fixture = useStore();

  it("orders and finds binary keys as a sorted map does", async () => {
    const letters = [..."\0\0\x01\x02\x1ea\x7f\x80\xff"];
    const anyStart = fc.oneof({ arbitrary: fc.constantFrom(...letters), weight: 7 }, fc.constant("a".repeat(1_100)));
    const anyRest = fc.oneof(...[1, 3, 9].map((length) => textUpTo(length, letters)));
    const anyKey = fc.tuple(anyStart, anyRest).map((parts) => parts.join(""));
    const anyRound = arrayUpTo(100, fc.tuple(anyKey, nullOneIn(4, textUpTo(3, letters).map(bytes)))).chain((writes) => {
      const written = fc.constantFrom("a", ...writes.map(([key]) => key));
      const bound = fc.oneof(anyKey, anyKey, fc.constant(""), written);
      const read = fc.record({ range: fc.tuple(bound, bound, fc.boolean()), key: fc.oneof(anyKey, written) });
      return fc.tuple(fc.constant(writes), arrayOfLength(30, read));
    });
    const truth = new SortedRows();
    for (const [writes, reads] of sampleOf(arrayOfLength(10, anyRound))) {
      await fixture.commit(writes);
      truth.write(writes);
      for (const { range, key } of reads) {
        deepStrictEqual(
          { range, rows: texts(fixture.disk.scan(...range)) },
          { range, rows: texts(truth.scan(...range)) },
        );
        deepStrictEqual(fixture.disk.get(key), truth.get(key));
      }
    }
  });

  it("returns bytes that later reads and commits leave alone", async () => {
    const rows = [0, 1, 5_000, 70_000, 5 * 2 ** 20].map((size, index) => [`k${index}`, Buffer.alloc(size, index)]);
    await fixture.commit(rows);
    const snapshot = fixture.disk.snapshot("k");
    const reads = [fixture.disk, snapshot].flatMap((reader) => [
      rows.map(([key]) => [key, reader.get(key)]),
      [...reader.scan("k", "l")],
    ]);
    snapshot.release();
    for (const fill of [7, 8, 9])
      await fixture.commit(rows.map(([key, { length }]) => [key, Buffer.alloc(length, fill)]));
    await fixture.restart();
    for (const read of reads) {
      expect(read.map(([, value], index) => rows[index][1].equals(value))).to.deep.equal(rows.map(() => true));
    }
  });

  it("holds a partition's longest keys, and lists between bounds of any length", async () => {
    const longest = "\0".repeat(limits.keyBytes);
    const prefix = `${layout.data(2 ** 48 - 2)}generations`;
    const partition = new Partition();
    partition.run(write("c", 1, [put(longest, "first"), put("z".repeat(limits.keyBytes), "last")]));
    for (const [key, value] of partition.machine.checkpoint()) fixture.store.put(prefix + key, value);
    await fixture.synced();
    const machine = new StateMachine(underPrefix(fixture.store, prefix), partition.descriptor);
    const list = (start, end, reverse) =>
      machine.list({ start, end, limit: 9, reverse }).entries.map(({ value }) => value.toString());
    for (const reverse of [false, true]) {
      expect(list(longest, `${longest}\0`, reverse)).to.deep.equal(["first"]);
      expect(list("", "\0".repeat(60_000), reverse)).to.deep.equal(["first"]);
      expect(list("\0".repeat(60_000), "z".repeat(60_000), reverse)).to.deep.equal(["last"]);
    }
  });

  it("commits nothing of writes that hold a key which is too long", async () => {
    const writes = ["a", "k".repeat(2_000), "z"].map((key) => [key, bytes("x")]);
    expect(await fixture.commit(writes).catch((error) => error)).to.be.an("error");
    await fixture.commit([["k".repeat(1_978), bytes("fits")]]);
    expect(texts(fixture.disk.scan("", "\xff")).map(([, text]) => text)).to.deep.equal(["fits"]);
  });

  it("reports a commit that finds no room, keeps none of it, and takes the next", async () => {
    const script = `
      const { LmdbDisk } = await import(${JSON.stringify(import.meta.resolve("#dist/storage/lmdb.js"))});
      const disk = new LmdbDisk(process.argv[1]);
      const commit = (...writes) => new Promise((resolve) => disk.commit(new Map(writes), resolve));
      const large = () => commit(["lost", Buffer.of(1)], ["large", Buffer.alloc(2 ** 23)]);
      const errors = [await large(), await large(), await commit(["kept", Buffer.of(1)])];
      const keys = [...disk.scan("", "z")].map(([key]) => key);
      await disk.close();
      console.log("\\n" + JSON.stringify({ failed: errors.map((error) => error instanceof Error), keys }));`;
    const node = [process.execPath, "--input-type=module", "--eval", script, join(fixture.path, "small.mdb")];
    const { stdout } = await promisify(execFile)("sh", ["-c", 'ulimit -f 2048 && exec "$@"', "sh", ...node]);
    expect(JSON.parse(stdout.trim().split("\n").at(-1))).to.deep.equal({ failed: [true, true, false], keys: ["kept"] });
  });
});
