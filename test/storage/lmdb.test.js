import { deepStrictEqual } from "node:assert";
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect } from "chai";
import { limits } from "#dist/kv/limits.js";
import { StateMachine } from "#dist/kv/state-machine.js";
import { underPrefix } from "#dist/base/table.js";
import { layout } from "#dist/storage/layout.js";
import { drawing } from "../kv/draw.js";
import { Partition, put, write } from "../kv/partition.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { bytes, texts, useRig } from "./rig.js";

describe("the LMDB disk", () => {
  const rig = useRig();

  it("orders and finds binary keys as a sorted map does", async () => {
    const { below, pick, oneIn, upTo } = drawing(1);
    const letter = () => pick("\0\0\x01\x02\x1ea\x7f\x80\xff");
    const key = () => (oneIn(8) ? "a".repeat(1_100) : letter()) + upTo(pick([1, 3, 9]), letter).join("");
    const truth = new SortedRows();
    for (let round = 0; round < 10; round++) {
      const writes = upTo(100, () => [key(), oneIn(4) ? null : bytes(upTo(3, letter).join(""))]);
      await rig.commit(writes);
      truth.write(writes);
      for (let look = 0; look < 30; look++) {
        const bound = () => pick([key(), key(), "", writes[below(writes.length)]?.[0] ?? ""]);
        const range = [bound(), bound(), oneIn(2)];
        deepStrictEqual({ range, rows: texts(rig.disk.scan(...range)) }, { range, rows: texts(truth.scan(...range)) });
        const wanted = bound() || key();
        deepStrictEqual(rig.disk.get(wanted), truth.get(wanted));
      }
    }
  });

  it("returns bytes that later reads and commits leave alone", async () => {
    const rows = [0, 1, 5_000, 70_000, 5 * 2 ** 20].map((size, index) => [`k${index}`, Buffer.alloc(size, index)]);
    await rig.commit(rows);
    const snapshot = rig.disk.snapshot("k");
    const reads = [rig.disk, snapshot].flatMap((reader) => [
      rows.map(([key]) => [key, reader.get(key)]),
      [...reader.scan("k", "l")],
    ]);
    snapshot.release();
    for (const fill of [7, 8, 9]) await rig.commit(rows.map(([key, { length }]) => [key, Buffer.alloc(length, fill)]));
    await rig.restart();
    for (const read of reads) {
      expect(read.map(([, value], index) => rows[index][1].equals(value))).to.deep.equal(rows.map(() => true));
    }
  });

  it("holds a partition's longest keys, and lists between bounds of any length", async () => {
    const longest = "\0".repeat(limits.keyBytes);
    const prefix = `${layout.data(2 ** 48 - 2)}generations`;
    const partition = new Partition();
    partition.run(write("c", 1, [put(longest, "first"), put("z".repeat(limits.keyBytes), "last")]));
    for (const [key, value] of partition.machine.checkpoint()) rig.store.put(prefix + key, value);
    await rig.synced();
    const machine = new StateMachine(underPrefix(rig.store, prefix), partition.birth);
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
    expect(await rig.commit(writes).catch((error) => error)).to.be.an("error");
    await rig.commit([["k".repeat(1_978), bytes("fits")]]);
    expect(texts(rig.disk.scan("", "\xff")).map(([, text]) => text)).to.deep.equal(["fits"]);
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
    const node = [process.execPath, "--input-type=module", "--eval", script, join(rig.path, "small.mdb")];
    const { stdout } = await promisify(execFile)("sh", ["-c", 'ulimit -f 2048 && exec "$@"', "sh", ...node]);
    expect(JSON.parse(stdout.trim().split("\n").at(-1))).to.deep.equal({ failed: [true, true, false], keys: ["kept"] });
  });
});
