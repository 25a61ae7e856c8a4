import { expect } from "chai";
import { Partition, put, startMs, write } from "./partition.js";

/** A partition with 10,000 keys on its disk, written over ten seconds, and a count of the rows that scans then read. */
function filled(fields) {
  const partition = new Partition();
  for (let batch = 0; batch < 10; batch++) {
    const ops = Array.from({ length: 1000 }, (_, index) => ({ ...put(`k${batch}.${index}`, "v"), ...fields }));
    partition.run(write("c", batch + 1, ops), { timeMs: startMs + 1000 * batch });
  }
  partition.checkpoint();
  const { rows } = partition;
  const scan = rows.scan.bind(rows);
  const read = { rows: 0 };
  rows.scan = function* (...range) {
    for (const row of scan(...range)) yield (read.rows++, row);
  };
  return { partition, read };
}

describe("removing many keys reads each about once", () => {
  it("as they expire", () => {
    const { partition, read } = filled({ ttlMs: 20_000 });
    for (let slot = 0; slot < 10; slot++)
      partition.apply([{ type: "expire", keys: [], count: 1000 }], { timeMs: startMs + 40_000 });
    expect(partition.machine.head).to.include({ keys: 0, nextExpiryMs: null });
    expect(read.rows).to.be.within(10_000, 20_000);
  });

  it("as a restore replaces them", () => {
    const { partition, read } = filled();
    const piece = {
      type: "load",
      ticket: "t",
      index: 0,
      mode: "overwrite",
      floor: 0,
      entries: [["a", Buffer.from("new"), 0]],
      last: true,
    };
    let sequence = 0;
    while (partition.run({ ...write("d", ++sequence, []), ...piece }).state === "loading");
    expect([partition.machine.head.keys, partition.text("a"), sequence]).to.deep.equal([1, "new", 10]);
    expect(read.rows).to.be.within(10_000, 20_000);
  });
});
