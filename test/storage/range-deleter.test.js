import { expect } from "chai";
import { numberKey } from "#dist/base/byte-string.js";
import { layout } from "#dist/storage/layout.js";
import { bytes, countLmdbReads, until, useStore } from "./store-fixture.js";

describe("deleting a range", () => {
  const fixture = useStore();
  const count = (start, end) => [...fixture.disk.scan(start, end)].length;
  const orders = () => count(layout.rangeDeletions, `${layout.rangeDeletions}\xff`);
  const fill = (id, rows, value = bytes("x")) => {
    for (let row = 0; row < rows; row++) fixture.store.put(layout.data(id) + numberKey(row), value);
  };
  const left = (...ids) => ids.map((id) => count(layout.data(id), layout.data(id + 1)));
  const swept = async () => {
    await fixture.synced();
    await until(() => orders() === 0);
    // A commit shows on the disk a moment before the store hears of it.
    await fixture.synced();
  };

  it("removes synced and pending rows, a part in each commit, and none beside them", async () => {
    for (const id of [1, 2, 3]) fill(id, 700);
    await fixture.synced();
    fill(2, 4_600);
    fixture.store.put(layout.data(3), bytes("at the end"));
    fixture.store.removeRange(layout.data(2), layout.data(3));
    await swept();
    expect(left(1, 2, 3)).to.deep.equal([700, 0, 701]);
    expect(fixture.seen.commits).to.be.at.least(6);
  });

  it("removes few large rows in one commit", async () => {
    fill(1, 12, Buffer.alloc(2 ** 20));
    fixture.store.removeRange(layout.data(1), layout.data(2));
    await swept();
    expect(left(1)).to.deep.equal([0]);
    expect(fixture.seen.commits).to.be.at.least(4);
  });

  for (const [what, ranges, rows] of [
    ["one large range", 1, 30_000],
    ["many small ranges", 6000, 5],
  ]) {
    it(`reads each row of ${what} about once`, async () => {
      for (let id = 1; id <= ranges; id++) fill(id, rows);
      await fixture.synced();
      await fixture.restart();
      const lastOrder = layout.rangeDeletions + layout.data(ranges) + layout.data(ranges + 1);
      const reads = countLmdbReads();
      try {
        for (let id = 1; id <= ranges; id++) fixture.store.removeRange(layout.data(id), layout.data(id + 1));
        await fixture.synced();
        await until(() => !fixture.store.get(lastOrder));
        await fixture.synced();
      } finally {
        reads.stop();
      }
      expect([count("d", "e"), orders()]).to.deep.equal([0, 0]);
      expect(reads.rows).to.be.within(ranges * rows, 1.2 * ranges * rows);
    });
  }

  it("keeps two ranges with one start apart", async () => {
    for (const id of [1, 2, 3]) fill(id, 5);
    fixture.store.removeRange(layout.data(1), layout.data(3));
    fixture.store.removeRange(layout.data(1), layout.data(2));
    await swept();
    expect(left(1, 2, 3)).to.deep.equal([0, 0, 5]);
  });

  it("carries on after a restart, with no write to prompt it", async () => {
    fill(1, 9_000);
    fixture.store.removeRange(layout.data(1), layout.data(2));
    await until(() => fixture.seen.commits >= 2);
    await fixture.restart();
    expect(left(1)[0]).to.be.within(1, 8_999);
    await swept();
    expect(left(1)).to.deep.equal([0]);
  });

  it("removes nothing for a deletion request whose key is damaged, and goes on with the others", async () => {
    fill(1, 5);
    const ends = [..."1234567"].map((digit) => `e${digit}-end`);
    for (const end of ends) fixture.store.put(end.slice(0, 2), bytes("garbage"));
    for (const end of ends) fixture.store.removeRange(end.slice(0, 2), end);
    fixture.store.afterSync(fixture.store.position, () => fixture.store.close());
    // This puts the key out of order, so that a scan meets it and a look-up does not.
    await fixture.flip(`${layout.rangeDeletions}e1`, 0x08);
    await until(() => !fixture.store.get("e7"));
    expect(left(1)).to.deep.equal([5]);
    expect([...fixture.store.keys("e", "f")]).to.deep.equal(["e1"]);
  });
});
