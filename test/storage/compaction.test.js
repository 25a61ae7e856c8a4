/** Compaction on real files. `journal.test.js` cuts the power while the journal is cleared. */
import fs, { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { openDataDirectory } from "#dist/storage/data-directory.js";
import { LmdbDisk } from "#dist/storage/lmdb.js";
import { bytes, texts, until, useStore } from "./store-fixture.js";

const keyOf = (index) => `k${String(index).padStart(5, "0")}`;
const rowsOf = (reader) => new Map(texts(reader.scan("k", "m")));
const unpaced = { pause: async () => undefined };

describe("compaction", () => {
  const fixture = useStore();
  const restores = [];
  /** The rows that have been synced. */
  let truth;

  const compact = (pacer = unpaced) => new Promise((resolve) => fixture.disk.compact(pacer, resolve));
  const files = () => readdirSync(fixture.path).filter((name) => !name.startsWith("lock-"));
  const holdersOf = (text) => files().filter((name) => readFileSync(join(fixture.path, name)).includes(text));

  async function write(rows) {
    await fixture.commit(rows.map(([key, text]) => [key, text === null ? null : bytes(text)]));
    for (const [key, text] of rows) text === null ? truth.delete(key) : truth.set(key, text);
  }

  /** Leaves 5,000 rows, which take three steps to copy, among the remains of as many large ones. */
  async function fillAndRemove() {
    const indexes = Array.from({ length: 5000 }, (_, index) => index);
    await write(indexes.map((index) => [keyOf(index), `kept ${index}`]));
    await write(indexes.map((index) => [`${keyOf(index)} removed key`, "removed value ".repeat(40)]));
    await fixture.restart();
    await write(indexes.map((index) => [`${keyOf(index)} removed key`, null]));
  }

  function replace(owner, name, replacement) {
    const original = owner[name];
    owner[name] = function (...given) {
      return replacement(() => original.apply(this, given), ...given);
    };
    restores.push(() => (owner[name] = original));
    syncBuiltinESMExports();
  }

  function restore() {
    for (const undo of restores.splice(0).reverse()) undo();
    syncBuiltinESMExports();
  }

  beforeEach(() => (truth = new Map()));
  afterEach(restore);

  it("gives the space back, and leaves no byte of a removed row or segment in any file", async () => {
    fixture.disk.raiseFormat(2);
    await fillAndRemove();
    await write([["l1", "removed segment"]]);
    await write([["l1", null]]);
    await write([["l2", "kept segment"]]);
    expect(holdersOf("removed")).to.have.members(["data.mdb", "journal-1"]);

    const { bytesBefore, bytesAfter } = await compact();
    expect(holdersOf("removed")).to.deep.equal([]);
    expect(files()).to.have.members(["FORMAT", "data.mdb", "data.mdb-lock", "journal-0", "journal-1"]);
    expect(bytesAfter).to.be.below(bytesBefore / 3);
    expect(rowsOf(fixture.disk)).to.deep.equal(truth);
  });

  it("finds little to gain in rows that were only added, as a merge fills most of each page", async () => {
    await write(Array.from({ length: 20_000 }, (_, index) => [keyOf(index), "a value of about a record's size"]));
    await fixture.restart();
    const sizeOf = () => readFileSync(join(fixture.path, "data.mdb")).length;
    const before = sizeOf();
    await compact();
    expect(sizeOf() / before).to.be.within(0.7, 1);
  });

  it("can run again and again, with nothing written in between", async () => {
    await write([["k", "v"]]);
    for (let run = 0; run < 3; run++) expect(await compact()).to.have.keys("bytesBefore", "bytesAfter");
    await fixture.restart();
    expect(rowsOf(fixture.disk)).to.deep.equal(truth);
  });

  it("keeps a snapshot of the old file readable", async () => {
    await fillAndRemove();
    const [snapshot, before] = [fixture.disk.snapshot("k"), new Map(truth)];
    await compact();
    await write([[keyOf(1), "later"]]);
    expect(rowsOf(snapshot)).to.deep.equal(before);
    snapshot.release();
    expect(rowsOf(fixture.disk)).to.deep.equal(truth);
  });

  it("loses nothing in a crash at any step, while rows are merged before and behind the copying", async () => {
    await fillAndRemove();
    const crashes = [];
    const noteCrash = (when) => {
      const path = mkdtempSync(join(tmpdir(), "dpaxos-crash-"));
      for (const name of files()) cpSync(join(fixture.path, name), join(path, name));
      crashes.push({ when, path, rows: new Map(truth) });
    };
    replace(fs, "renameSync", (proceed) => {
      noteCrash("before the rename");
      proceed();
      noteCrash("after the rename");
    });
    let mergedRows = 0;
    replace(LmdbDisk.prototype, "commit", (proceed, writes) => {
      mergedRows += writes.has(keyOf(7));
      proceed();
    });
    let step = 0;
    const pause = async (rows) => {
      noteCrash(`at step ${++step}`);
      await write([...[7, 4990].map((index) => [keyOf(index), `step ${step}`]), [keyOf(step), null]]);
      if (rows === 0 || step % 2 === 1) return;
      // So many bytes make the journal merge its rows, and the new file then needs those that it has copied already.
      const mergedBefore = mergedRows;
      await fixture.commit([["y", Buffer.alloc(32 << 20)]]);
      await fixture.commit([["y", null]]);
      await fixture.commit([["z", null]]);
      await until(() => mergedRows >= mergedBefore + 2);
    };
    expect(await compact({ pause })).to.have.keys("bytesBefore", "bytesAfter");
    restore();
    await write([[keyOf(9), "afterwards"]]);
    noteCrash("afterwards");

    expect(crashes.length).to.be.at.least(9);
    for (const { when, path, rows } of crashes) {
      const { disk, close } = await openDataDirectory(path);
      const [found, hasLeftover] = [rowsOf(disk), existsSync(join(path, "data.mdb.new"))];
      await close();
      rmSync(path, { recursive: true });
      expect(JSON.stringify([...found]) === JSON.stringify([...rows]), when).to.equal(true);
      expect(hasLeftover, when).to.equal(false);
    }
  });

  it("is refused without room for a second copy, and is given up if the room runs out", async () => {
    await fillAndRemove();
    let isFull = true;
    replace(fs, "statfsSync", (proceed) => (isFull ? { bsize: 1000, bavail: 3000 } : proceed()));
    expect((await compact()).message).to.match(/^its disk has 2.9 MiB free, and a compaction needs .*free some space/);
    isFull = false;
    const failure = await compact({ pause: async (rows) => (isFull = rows > 0) });
    expect(failure.message).to.match(/^its disk has/);
    expect(files().filter((name) => name.includes("new"))).to.deep.equal([]);
    await write([["k", "v"]]);
    await fixture.restart();
    expect(rowsOf(fixture.disk)).to.deep.equal(truth);
  });

  it("merges nothing into the new file until its rename is synced", async () => {
    await write([["k", "v"]]);
    replace(fs, "fsyncSync", () => {
      throw new Error("input/output error");
    });
    expect((await compact()).message).to.equal("input/output error");
    await write([["k", "w"]]);
    expect((await compact()).message).to.equal("input/output error");
    restore();
    await fixture.restart();
    expect(rowsOf(fixture.disk)).to.deep.equal(truth);
  });

  it("keeps the old file if a damaged key could hide rows from the copying", async () => {
    await fillAndRemove();
    await compact();
    await fixture.stop();
    const file = join(fixture.path, "data.mdb");
    const content = readFileSync(file);
    // This is the last row of the first step, which also has the journal's position.
    for (let at; (at = content.indexOf(`${keyOf(2046)}kept`)) >= 0;) content.write("k09", at);
    writeFileSync(file, content);
    await fixture.start();
    expect((await compact()).name).to.equal("DamageError");
    expect(fixture.disk.get(keyOf(4000)).toString()).to.equal("kept 4000");
  });

  it("serves those who ask meanwhile by a fresh run, and ends when the store is closed", async () => {
    await fillAndRemove();
    const { compactor } = fixture.store;
    const results = [];
    for (let asker = 0; asker < 3; asker++) compactor.compact((result) => results.push(result));
    await until(() => results.length === 3);
    expect(results[1]).to.equal(results[2]).and.not.equal(results[0]);

    compactor.compact((result) => results.push(result));
    await until(() => compactor.share > 0 && compactor.share < 1);
    await fixture.restart();
    expect(results).to.have.length(3);
    expect(rowsOf(fixture.disk)).to.deep.equal(truth);
  });
});
