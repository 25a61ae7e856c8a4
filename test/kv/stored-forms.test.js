import { deepStrictEqual } from "node:assert";
import { decode } from "@msgpack/msgpack";
import { expect } from "chai";
import fc from "fast-check";
import { encode } from "#dist/base/encoding.js";
import { UnknownVersionError } from "#dist/base/invariants.js";
import { readHead } from "#dist/kv/head.js";
import { encodeChange } from "#dist/kv/history-segment.js";
import { checkProperty, choices } from "../support/property.js";
import { get, increment, Partition, put, startMs, write } from "./partition.js";

function drawCommand({ below, pick, oneIn, upTo }, { slot, settings }, stamp) {
  if (oneIn(20)) return { type: "mark" };
  if (oneIn(40)) return { type: "configure", settings: { ...settings, version: settings.version + 1, extras: ["x"] } };
  const key = () => pick(["a", "b", "\xc3\xa9"]);
  const value = () => "7".repeat(pick([1, 100, 100, 700, 5000]));
  const other = () =>
    pick([get(key()), increment(key()), { op: "delete", key: key() }, { ...put(key(), value()), ttlMs: 900 }]);
  const ops = oneIn(4) ? upTo(3, other) : [put(key(), value())];
  const released = Math.max(0, 3 * slot - pick([-2, 0, 0, 4, 50]));
  return write(pick(["c", "c", "d", "e"]), 3 * slot + below(4), ops, { stamp, released });
}

describe("the rows of a state", () => {
  it("are equal in all copies across the upgrade, wherever their checkpoints and reloads fall", () => {
    const property = fc.property(choices, (draw) => {
      const copies = [new Partition(), new Partition(), new Partition()];
      const [steady, restless, reloading] = copies;
      const upgradeSlot = draw.below(30);
      let timeMs = startMs;
      for (let slot = 0; slot < 50; slot++) {
        timeMs += draw.oneIn(15) ? draw.pick([70_000, 700_000]) : 300;
        const commands = draw.upTo(3, () => drawCommand(draw, steady.machine.head, timeMs));
        const batch = { version: slot < upgradeSlot ? undefined : 2, timeMs, clientsMax: 2, historyBytes: 9000 };
        const [first, ...others] = copies.map((copy) => ({
          outcomes: copy.apply(commands, batch),
          changes: copy.machine.changesAfter(copy.machine.head.history.floor),
          head: copy.machine.head,
        }));
        deepStrictEqual(others, [first, first]);
        restless.checkpoint();
        if (draw.oneIn(4)) reloading.reload();
        if (!draw.oneIn(12) && slot < 49) continue;
        for (const copy of copies) copy.checkpoint();
        deepStrictEqual([restless.rows, reloading.rows], [steady.rows, steady.rows]);
        steady.checkRows();
      }
    });
    checkProperty(40, property);
  });

  it("are few and small at each checkpoint of a tiny partition", () => {
    const partition = new Partition();
    for (let sequence = 1; sequence <= 200; sequence++) {
      partition.run(write("c", sequence, [put("a", Buffer.alloc(100))], { released: sequence }));
      const writes = partition.machine.checkpoint();
      partition.rows.write(writes);
      expect(writes.size).to.equal(4);
      expect(Buffer.concat([...writes.values()]).length).to.be.below(1300);
    }
  });

  it("hold each change of the history as MessagePack does", () => {
    const revisions = [0, 7, 8, 16, 32, 52].flatMap((bits) => [2 ** bits - 1, 2 ** bits]);
    const keys = [1, 15, 16, 31, 32, 127, 128, 255, 256, 1024].flatMap((size) => [
      "k".repeat(size),
      "\xe9".repeat(size),
    ]);
    const values = [null, ...[0, 255, 256, 65_535, 65_536].map((size) => Buffer.alloc(size, 0xe9))];
    const changes = [
      ...revisions.map((revision) => [revision, "k", null]),
      ...keys.flatMap((key) => values.map((value) => [1, key, value])),
    ];
    for (const change of changes) deepStrictEqual(Buffer.from(encodeChange(...change), "latin1"), encode(change));
  });

  it("stop the partition if the head has a later version", () => {
    const partition = new Partition();
    partition.run(write("c", 1, [put("a", "1")]));
    partition.checkpoint();
    partition.rows.set("h", encode(decode(partition.rows.get("h")).with(0, 3)));
    expect(() => readHead(partition.rows, partition.descriptor)).to.throw(UnknownVersionError);
  });
});
