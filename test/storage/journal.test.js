/** The journal on files and a database that fail and lose power at any step. */
import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { JournaledDisk } from "#dist/storage/journaled-disk.js";
import { packRecord, readRecords } from "#dist/storage/journal/record.js";
import { checkProperty, choices } from "../support/property.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { Process, Scheduler } from "../simulator/scheduler.js";
import { bytes, texts } from "./store-fixture.js";

const sectorBytes = 512;

/** Two journal files and a database, whose synced contents outlive a process. */
class Hardware {
  scheduler = new Scheduler();
  rows = new SortedRows();
  contents = [Buffer.alloc(1 << 18), Buffer.alloc(1 << 18)];
  seen = { clearings: 0, torn: 0, merges: 0, failures: 0, segmentsCopied: 0 };
  failsOneIn = Infinity;
  formatFile = { format: 1 };

  constructor(draw) {
    this.draw = draw;
  }

  /** Cuts the power, if it was on, and opens the disk in a new process. Undefined if opening it fails. */
  async boot() {
    if (this.process) this.process.dead = true;
    this.tear?.();
    this.tearClearing?.();
    this.process = new Process(this.scheduler);
    const files = this.contents.map((content) => this.#file(content));
    const limits = { bytes: 16_384, rows: 12, fileBytes: 16 * 4096, stepRows: 3 };
    const opening = JournaledDisk.open(this.#database(), files, this.formatFile, this.process, limits);
    let isOpen = false;
    const opened = opening.catch((error) => void expect(error.message).to.equal("no room"));
    const noteEnd = () => (isOpen = true);
    opened.then(noteEnd, noteEnd);
    while (!isOpen) {
      // The power may also fail while it opens.
      if (this.failsOneIn < Infinity && this.draw.oneIn(60)) return undefined;
      this.scheduler.run(3);
      for (let hop = 0; hop < 4; hop++) await undefined;
    }
    return opened;
  }

  #later(succeed, fail, done) {
    const { below, oneIn, pick } = this.draw;
    this.process.after(below(pick([2, 10])), () => {
      const fails = this.failsOneIn < Infinity && oneIn(this.failsOneIn);
      (fails ? fail : succeed)();
      this.seen.failures += fails;
      done(fails ? new Error("no room") : undefined);
    });
  }

  /** A compaction's promises outlive their process, and must then reach nothing. */
  #whileAlive(action) {
    const { process } = this;
    return (...given) => process.dead || action(...given);
  }

  #file(content) {
    const write = (record, position, done) => {
      const copy = Buffer.from(record);
      const keep = (isKept) => {
        this.tear = undefined;
        for (let at = 0; at < copy.length; at += sectorBytes)
          if (isKept()) copy.copy(content, position + at, at, at + sectorBytes);
      };
      const lostOneIn = this.draw.pick([1, 2, 10]);
      this.tear = () => (this.seen.torn++, keep(() => !this.draw.oneIn(lostOneIn)));
      this.#later(() => keep(() => true), this.tear, done);
    };
    const clear = (done) => {
      const zero = (isZeroed) => {
        this.tearClearing = undefined;
        for (let at = 0; at < content.length; at += sectorBytes) if (isZeroed()) content.fill(0, at, at + sectorBytes);
      };
      this.tearClearing = () => zero(() => this.draw.oneIn(2));
      this.#later(() => (this.seen.clearings++, zero(() => true)), this.tearClearing, done);
    };
    return {
      length: content.length,
      read: () => Buffer.from(content),
      prepare: Function.prototype,
      write: this.#whileAlive(write),
      clear: this.#whileAlive(clear),
    };
  }

  #database() {
    const { rows } = this;
    const commit = (writes, done) => {
      this.seen.merges += writes.has("j");
      for (const [key, value] of writes) this.seen.segmentsCopied += key.startsWith("l") && value !== null;
      this.#later(() => rows.write(writes), Function.prototype, done);
    };
    const snapshot = () => Object.assign(new SortedRows(rows), { release: Function.prototype });
    const rewriting = { fileBytes: 0, checkRoomForRewrite: Function.prototype, rewrite: Function.prototype };
    return {
      get: (key) => rows.get(key),
      scan: (...range) => rows.scan(...range),
      commit: this.#whileAlive(commit),
      snapshot,
      ...rewriting,
    };
  }
}

/** The rows under `k`, and with `end` also the segments of the log, whose keys begin with `l`. */
const rowsOf = (reader, end = "l") => texts(reader.scan("k", end));

/** The directory has format 2 from step `risesAt` on. */
async function runWithFaults(draw, risesAt) {
  const { below, oneIn, pick, upTo } = draw;
  const hardware = new Hardware(draw);
  let truth = new SortedRows();
  let disk = await hardware.boot();
  hardware.failsOneIn = pick([Infinity, 6]);
  let compacting;
  for (let step = 0; step < 60; step++) {
    if (step === risesAt) hardware.formatFile.format = 2;
    if (compacting !== disk && oneIn(6))
      (compacting = disk).compact({ pause: Function.prototype }, () => (compacting = undefined));
    // A compaction goes on in promises, which the scheduler does not run.
    for (let hop = 0; hop < 4; hop++) await undefined;
    const value = () => (oneIn(4) ? null : bytes(`${step}`.padEnd(below(pick([9, 700, 3000])), "v")));
    const writes = new Map([["k", bytes(`${step}`)], ...upTo(4, () => [`k${below(30)}`, value()])]);
    if (step >= risesAt) {
      const oldest = [...truth.scan("l", "m")].slice(0, pick([0, 0, 1, 4]));
      for (const [key] of oldest) writes.set(key, null);
      if (!oneIn(4)) writes.set(`l${100 + step}`, bytes(`${step}`.padEnd(below(2000), "s")));
    }
    const [snapshot, before] = [disk.snapshot("k"), rowsOf(truth)];
    const after = new SortedRows(truth);
    after.write(writes);
    let isSynced = false;
    // The store also retries a commit until it succeeds.
    const commit = () =>
      disk.commit(writes, (error) => (error ? hardware.process.after(20, commit) : (isSynced = true)));
    commit();
    const losesPower = oneIn(5);
    hardware.scheduler.runUntil(() => isSynced, losesPower ? below(6) : 60_000);
    hardware.scheduler.run(pick([0, 0, 0, 3, 11_000]) * !losesPower);
    deepStrictEqual(rowsOf(snapshot), before);
    if (losesPower) for (disk = undefined; !disk;) disk = await hardware.boot();
    else expect(isSynced).to.equal(true);
    if (isSynced || disk.get("k")?.toString() === `${step}`) truth = after;
    deepStrictEqual({ step, rows: rowsOf(disk, "m") }, { step, rows: rowsOf(truth, "m") });
  }
  return hardware.seen;
}

describe("the journal", () => {
  for (const [format, risesAt] of [
    ["format 1", fc.constant(Infinity)],
    ["format 2", fc.constant(0)],
    ["a format that rises", fc.nat(59)],
  ]) {
    it(`keeps every synced commit at ${format}, and all or nothing of the one that a power cut meets`, async () => {
      const total = {
        clearings: 0,
        torn: 0,
        merges: 0,
        failures: 0,
        segmentsCopied: format === "format 1" ? Infinity : 0,
      };
      const property = fc.asyncProperty(choices, risesAt, async (draw, step) => {
        for (const [what, count] of Object.entries(await runWithFaults(draw, step))) total[what] += count;
      });
      await checkProperty(Number(process.env.DPAXOS_JOURNAL_SEEDS ?? 60), property);
      expect(Math.min(...Object.values(total))).to.be.above(200);
    });
  }

  it("gives LMDB no segment of the log that is removed when it falls due, and every other row", async () => {
    const hardware = new Hardware({ below: () => 1, pick: ([first]) => first });
    hardware.formatFile.format = 2;
    const disk = await hardware.boot();
    const held = [];
    let mostHeld = 0;
    for (let step = 100; step < 300; step++) {
      const writes = new Map([
        [`l${step}`, bytes("slots")],
        [`k${step}`, bytes("state")],
      ]);
      while (held.length > 0 && disk.isSegmentDue(held[0])) writes.set(held.shift(), null);
      mostHeld = Math.max(mostHeld, held.push(`l${step}`));
      let isSynced = false;
      disk.commit(writes, () => (isSynced = true));
      hardware.scheduler.runUntil(() => isSynced, 1000);
      hardware.scheduler.run(20);
    }
    expect(hardware.seen.segmentsCopied).to.equal(0);
    expect(rowsOf(hardware.rows).length).to.be.above(190);
    // A file of this test takes 16 commits.
    expect(mostHeld).to.be.within(12, 20);
  });

  for (const format of [1, 2])
    describe(`of format ${format} that is damaged after its sync`, () => {
      const commits = [1, 2, 3].map((number) => ({
        number,
        writes: new Map([
          [`key ${number}`, Buffer.alloc(600, number)],
          ["gone", null],
        ]),
      }));
      const pack = ({ number, writes }) =>
        Buffer.from(packRecord(number, writes, format === 2 ? number - 1 : undefined));
      const whole = Buffer.concat(commits.map(pack));

      it("loses no commit and no key to any one flipped byte, so that the rows' own checksums can tell", () => {
        const keysOf = (all) => all.map(({ number, writes }) => [number, ...writes.keys()]);
        for (let at = 0; at < whole.length; at++) {
          const file = Buffer.from(whole);
          file[at] ^= 0x10;
          deepStrictEqual({ at, keys: keysOf(readRecords(file, 0).commits) }, { at, keys: keysOf(commits) });
        }
      });

      it("is refused if a commit is lost before a later one", () => {
        for (const start of [0, 4096])
          expect(() => readRecords(Buffer.from(whole).fill(0, start, start + sectorBytes), 0)).to.throw(/damaged/);
      });
    });

  it("names the commit before each one at format 2", () => {
    const record = packRecord(7, new Map([["a", bytes("xy")]]), 5);
    expect(record.subarray(24, 32).toString("hex")).to.equal("4014000000000000");
    expect(readRecords(record, 0).commits).to.deep.equal([
      { number: 7, previous: 5, writes: new Map([["a", bytes("xy")]]) },
    ]);
  });

  it("has the bytes of format 1", () => {
    const record = packRecord(7, new Map(Object.entries({ a: bytes("xy"), b: null })));
    expect(record).to.have.length(4096);
    expect(record.subarray(0, 86).toString("hex")).to.equal(
      "401c0000000000000000000e6fa7f3d2000000028fe628998b7d861e401c0000000000000000000e6fa7f3d2000000028fe628998b7d861e000100000002610001ffffffff62000100000002610001ffffffff627879",
    );
    expect(record.subarray(504, 512).toString("hex")).to.equal("401c000000000000");
  });
});
