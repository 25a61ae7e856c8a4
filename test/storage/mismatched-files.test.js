import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect } from "chai";
import { openDataDirectory } from "#dist/storage/data-directory.js";
import { LmdbDisk } from "#dist/storage/lmdb.js";
import { fileNames, recordMoments } from "./moments.js";

const record = (format) => recordMoments({ openDataDirectory, LmdbDisk }, format);
const sample = () => JSON.parse(gunzipSync(readFileSync(new URL("first-release.json.gz", import.meta.url))));
const contentOf = (moment, name) => Buffer.from(moment.files[name], "base64");

/** Opens a directory as it was at `moment`, but for the files in `changes`. Gives its refusal, or the commits it lacks. */
async function open(moment, changes = {}) {
  const path = mkdtempSync(join(tmpdir(), "dpaxos-mismatch-"));
  const given = fileNames.map((name) => [name, name in changes ? changes[name] : contentOf(moment, name)]);
  try {
    for (const [name, content] of given) if (content) writeFileSync(join(path, name), content);
    const { disk, close } = await openDataDirectory(path);
    const has = (index) => disk.get(`k${index}`)?.equals(Buffer.alloc(6000, index));
    const lost = Array.from({ length: moment.commits }, (_, index) => index).filter((index) => !has(index));
    await close();
    return { lost };
  } catch (error) {
    expect(error.code).to.equal("INVALID_ARGUMENT");
    for (const [name, content] of given)
      if (content) expect(readFileSync(join(path, name)).equals(content), `${name} is left alone`).to.equal(true);
    return { refusal: error.message };
  } finally {
    rmSync(path, { recursive: true });
  }
}

async function expectRefusal(moment, changes, cause) {
  const { refusal = "it opens" } = await open(moment, changes);
  expect(refusal, refusal).to.match(cause).and.include("member replace");
}

async function expectNoLoss(moment, changes, what) {
  expect((await open(moment, changes)).lost ?? [], what).to.deep.equal([]);
}

for (const [writer, momentsOf, isChained] of [
  ["the first release", sample, false],
  ["this code at format 1", () => record(1), true],
  ["this code at format 2", () => record(2), true],
]) {
  describe(`a data directory that ${writer} wrote`, () => {
    let moments;

    before(async () => (moments = await momentsOf()));

    it("opens with every commit, whenever its node was killed", async () => {
      for (const moment of Object.values(moments)) expect(await open(moment)).to.deep.equal({ lost: [] });
    });

    it("is refused if data.mdb is empty, truncated or overwritten", async () => {
      for (const moment of [moments["second stop"], moments["third run"]]) {
        const whole = contentOf(moment, "data.mdb");
        for (const length of [0, 100, 4096, 8192, whole.length / 2])
          await expectRefusal(moment, { "data.mdb": whole.subarray(0, length) }, /data.mdb has been cut short/);
        await expectNoLoss(moment, { "data.mdb": whole.subarray(0, -4096) });
        await expectRefusal(moment, { "data.mdb": Buffer.alloc(whole.length) }, /data.mdb does not begin/);
      }
    });

    it("is refused if data.mdb is older than the journal", async () => {
      for (const [name, older] of [
        ["during a merge", "first run"],
        ["during a merge", "first stop"],
        ["second stop", "first stop"],
        ["third run", "during a merge"],
        ["third run", "after a merge"],
      ])
        await expectRefusal(
          moments[name],
          { "data.mdb": contentOf(moments[older], "data.mdb") },
          /older than the journal/,
        );
    });

    it("is refused if a sector of the older file's last commit is lost during a merge", async () => {
      const moment = moments["during a merge"];
      const whole = contentOf(moment, "journal-1");
      const start = whole.indexOf("k55") - (whole.indexOf("k55") % 4096);
      for (const at of [start, start + 512, start + 4096]) {
        const changes = { "journal-1": Buffer.from(whole).fill(0, at, at + 512) };
        await expectRefusal(moment, changes, /journal-0 goes on after commit/);
      }
    });

    it("is refused if a journal file with commits that are not merged is emptied or truncated", async () => {
      for (const [name, file, lengths] of [
        ["first run", "journal-1", [100, 4096, 100_000, 303_104, 400_000]],
        ["during a merge", "journal-1", [0, 8192, 20_000]],
        ["during a merge", "journal-0", [100, 4096, 12_288, 20_000]],
        ["after a merge", "journal-0", [100, 4096, 12_288, 20_000]],
        ["third run", "journal-1", [0, 4096, 12_288]],
      ]) {
        const whole = contentOf(moments[name], file);
        for (const length of lengths)
          await expectRefusal(moments[name], { [file]: whole.subarray(0, length) }, /cut short|emptied/);
      }
    });

    it("is refused without its FORMAT", async () => {
      for (const FORMAT of [null, Buffer.alloc(0)])
        await expectRefusal(moments["third run"], { FORMAT }, /FORMAT is missing/);
    });

    it("loses nothing if its journal files have changed places", async () => {
      for (const [name, moment] of Object.entries(moments)) {
        const [zero, one] = ["journal-0", "journal-1"].map((file) => contentOf(moment, file));
        await expectNoLoss(moment, { "journal-0": one, "journal-1": zero }, name);
      }
    });

    if (!isChained) return;

    it("is refused if its newest journal file is emptied, zeroed or older than data.mdb", async () => {
      for (const [name, file] of [
        ["after a merge", "journal-0"],
        ["third run", "journal-1"],
      ]) {
        for (const content of [Buffer.alloc(0), Buffer.alloc(2 ** 20), contentOf(moments["first stop"], file)])
          await expectRefusal(moments[name], { [file]: content }, /cut short|older than data.mdb/);
      }
    });

    it("is refused, or loses nothing, with any one file of another directory", async () => {
      const others = await momentsOf();
      for (const name of ["first run", "after a merge", "third run"]) {
        await expectRefusal(moments[name], { "data.mdb": contentOf(others[name], "data.mdb") }, /journal/);
        for (const file of ["journal-0", "journal-1"])
          await expectNoLoss(moments[name], { [file]: contentOf(others[name], file) }, `${file} of ${name}`);
      }
    });

    if (writer.endsWith("2")) {
      it("is refused with an older FORMAT", async () => {
        for (const moment of Object.values(moments))
          await expectRefusal(moment, { FORMAT: Buffer.from("dpaxos 1\n") }, /FORMAT says 1/);
      });
    }
  });
}
