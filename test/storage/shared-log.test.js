/** The shared log on a simulated disk, against a model of what each partition has stored. */
import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { DamageError } from "#dist/base/encoding.js";
import { layout } from "#dist/storage/layout.js";
import { Segment } from "#dist/storage/log/segment.js";
import { Store } from "#dist/storage/store.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { Process, Scheduler } from "../simulator/scheduler.js";
import { arrayUpTo, checkProperty } from "../support/property.js";
import { commitSchedulerOn } from "./commit-scheduler.js";
import { bytes } from "./store-fixture.js";

const ignore = () => undefined;
const budgetOf = (rows) => ({
  get isSpent() {
    return rows <= 0;
  },
  spend: (spent) => (rows -= spent),
});

class LogFixture {
  rows = new SortedRows();
  #scheduler = new Scheduler();

  /** Opens the store on the rows that are synced, as after a crash. */
  restart(takesEntries = true) {
    if (this.process) this.process.dead = true;
    const process = (this.process = new Process(this.#scheduler));
    const disk = {
      format: 2,
      get: (key) => this.rows.get(key),
      scan: (...range) => this.rows.scan(...range),
      commit: (writes, done) => process.after(1, () => (this.rows.write(writes), done())),
    };
    this.store = new Store(disk, process, commitSchedulerOn(process), { synced: ignore });
    this.log = this.store.log;
    this.log.takesEntries ||= takesEntries;
    return this;
  }

  sync() {
    this.#scheduler.run(10);
  }

  keysUnder(prefix) {
    return [...this.rows.scan(prefix, `${prefix}\xff`)].map(([key]) => key);
  }

  removeAll(checkpoint = ignore) {
    for (this.sync(); this.log.isDue(0, 0); this.sync()) this.log.removeOldest(checkpoint, budgetOf(Infinity));
  }
}

const textOf = (stored) => stored && `${stored.ballot} ${stored.chosen} ${Buffer.from(stored.value)}`;
const put = (slots, slot, text) => slots.put(slot, [1, "a1#x/1", 0], slot - 1, bytes(text));

const id = fc.integer({ min: 1, max: 3 });
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ type: fc.constant("put"), id, offset: fc.nat(5), round: fc.nat(2) }) },
  { weight: 2, arbitrary: fc.record({ type: fc.constant("trim"), id, offset: fc.nat(3) }) },
  { weight: 1, arbitrary: fc.record({ type: fc.constant("replace"), id }) },
  { weight: 3, arbitrary: fc.record({ type: fc.constant("remove"), rows: fc.constantFrom(0.1, 100) }) },
  { weight: 4, arbitrary: fc.record({ type: fc.constantFrom("sync", "sync", "sync", "crash") }) },
);

function run(steps, risesAt) {
  const fixture = new LogFixture().restart(risesAt === 0);
  let model = [0, 1, 2, 3].map(() => ({ generation: 0, first: 1, slots: new Map() }));
  let synced = structuredClone(model);
  let open = new Map();
  const slotsOf = (id) => open.get(id) ?? open.set(id, fixture.log.slotsOf(id, model[id].generation)).get(id);
  for (const [index, { type, id, offset, round, rows }] of steps.entries()) {
    fixture.log.takesEntries ||= index >= risesAt;
    const copy = model[id];
    if (type === "put") {
      const stored = { ballot: [round, `n${round}`, id], chosen: offset, value: bytes(`value ${index}`) };
      slotsOf(id).put(copy.first + offset, stored.ballot, stored.chosen, stored.value);
      copy.slots.set(copy.first + offset, textOf(stored));
    } else if (type === "trim" && offset > 0) {
      slotsOf(id).trim(copy.first, copy.first + offset);
      for (const end = copy.first + offset; copy.first < end;) copy.slots.delete(copy.first++);
    } else if (type === "replace") {
      fixture.log.forget(id);
      open.delete(id);
      model[id] = { generation: copy.generation + 1, first: 1, slots: new Map() };
    } else if (type === "remove") {
      fixture.log.removeOldest(ignore, budgetOf(rows));
    } else if (type === "sync") {
      fixture.sync();
      synced = structuredClone(model);
    } else if (type === "crash") {
      fixture.restart(false);
      [model, open] = [structuredClone(synced), new Map()];
    }
    for (const each of [1, 2, 3]) {
      const found = slotsOf(each).slotsAfter(0);
      const expected = [...model[each].slots].sort(([a], [b]) => a - b);
      deepStrictEqual(
        found.map((slot) => [slot, textOf(slotsOf(each).get(slot))]),
        expected,
      );
    }
  }
}

describe("the shared log", () => {
  it("keeps each partition's latest slots through trims, removals, crashes and the rise of the version", () => {
    const property = fc.property(arrayUpTo(80, step), fc.constantFrom(0, 0, 10, 30), run);
    expect(() => checkProperty(300, property)).to.not.throw();
  });

  it("stores the slots of a commit as one row, and none of them in a row of its own", () => {
    const fixture = new LogFixture().restart();
    for (let id = 1; id <= 1000; id++) put(fixture.log.slotsOf(id, 0), 1, "value");
    fixture.sync();
    expect(fixture.keysUnder("")).to.deep.equal([layout.logExtent, `${layout.logSegments}\0\0\0\0\0\0`]);
  });

  it("asks for a checkpoint of those partitions alone that still need a segment, and moves what they keep", () => {
    const fixture = new LogFixture().restart();
    const slots = [0, 1, 2].map((id) => fixture.log.slotsOf(id, 0));
    for (const each of slots) for (const slot of [1, 2]) put(each, slot, `slot ${slot}`);
    slots[0].trim(1, 3);
    expect(textOf(slots[0].getTrimmed(1))).to.include("slot 1");
    const asked = [];
    fixture.removeAll((id) => (asked.push(id), id === 1 && slots[1].trim(1, 3)));
    expect([...new Set(asked)]).to.deep.equal([1, 2]);
    expect(slots[0].getTrimmed(1)).to.equal(undefined);
    expect(fixture.keysUnder("d"))
      .to.deep.equal(fixture.keysUnder(layout.data(2)))
      .and.to.have.length(2);
    expect(fixture.log.bytes).to.equal(0);
  });

  it("loses at most one slot to any flipped byte, and reports that one as damaged", () => {
    const entries = [1, 2, 3].map((id) => ({
      ...{ id, generation: 0, slot: 7 },
      ...{ ballot: [id, `node ${id}`, 0], chosen: 6, value: bytes(`value ${id}`) },
    }));
    const whole = Segment.encode(5, entries).bytes;
    let lost = 0;
    for (let at = 0; at < whole.length; at++) {
      const flipped = Buffer.from(whole);
      flipped[at] ^= 0x10;
      const segment = Segment.decode(flipped);
      const damaged = entries.filter(({ id, generation, slot, ...stored }, index) => {
        deepStrictEqual(segment.keyOf(index), { id, generation, slot });
        try {
          return void deepStrictEqual(textOf(segment.slotOf(index)), textOf(stored));
        } catch (error) {
          if (error instanceof DamageError) return true;
          throw error;
        }
      });
      expect(damaged.length).to.be.at.most(1);
      lost += damaged.length;
    }
    expect(lost).to.be.above(3 * "value 1".length);
  });

  it("still reports a damaged slot after it has moved to a row", () => {
    const fixture = new LogFixture().restart();
    put(fixture.log.slotsOf(1, 0), 1, "precious");
    fixture.sync();
    const row = fixture.rows.get(fixture.keysUnder(layout.logSegments)[0]);
    row[Buffer.from(row).indexOf("precious")] ^= 1;
    fixture.restart().removeAll();
    expect(() => fixture.log.slotsOf(1, 0).get(1)).to.throw(DamageError);
  });

  it("reports a slot as damaged if its segment is cut short", () => {
    const entry = { id: 1, generation: 0, slot: 1, ballot: [1, "a", 0], chosen: 0, value: Buffer.alloc(500) };
    const segment = Segment.decode(Uint8Array.from(Segment.encode(0, [entry]).bytes.subarray(0, 200)));
    expect(() => segment.slotOf(0)).to.throw(DamageError);
  });

  it("lists a row whose damaged key is out of order, so that the log sees it", () => {
    const fixture = new LogFixture().restart(false);
    for (let slot = 90; slot <= 100; slot++) put(fixture.log.slotsOf(1, 0), slot, "value");
    fixture.sync();
    const scan = fixture.rows.scan.bind(fixture.rows);
    fixture.rows.scan = (...range) => [...scan(...range)].map(([key, row]) => [key.replace(/d$/, "$"), row]);
    expect(fixture.restart(false).log.slotsOf(1, 0).slotsAfter(97)).to.deep.equal([98, 99, 36]);
  });

  it("copies the slots of a large segment to rows within the budget", () => {
    const fixture = new LogFixture().restart();
    for (let id = 1; id <= 1000; id++) put(fixture.log.slotsOf(id, 0), 1, "value");
    fixture.sync();
    fixture.log.removeOldest(ignore, budgetOf(100));
    fixture.sync();
    expect(fixture.keysUnder("d").length).to.be.within(50, 100);
  });

  it("does not open if a segment is missing, or damaged in both its tables", () => {
    for (const [number, replacement, cause] of [
      ...[0, 1, 2].map((each) => [each, null, `segment ${each} of the log is missing`]),
      [1, Buffer.alloc(200), /both its tables/],
      [1, Buffer.alloc(2), /both its tables/],
    ]) {
      const fixture = new LogFixture().restart();
      for (const slot of [1, 2, 3]) (put(fixture.log.slotsOf(1, 0), slot, "value"), fixture.sync());
      fixture.rows.write(new Map([[fixture.keysUnder(layout.logSegments)[number], replacement]]));
      expect(() => fixture.restart()).to.throw(DamageError, cause);
    }
  });
});
