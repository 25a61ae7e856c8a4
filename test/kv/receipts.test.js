import { expect } from "chai";
import { receiptLimits } from "#dist/kv/receipts.js";
import { get, increment, Partition, put, startMs, write } from "./partition.js";

const digest = (text) => String(text).padStart(22, "-");

describe("receipts of idempotency keys", () => {
  let partition, sequence;
  const keyed = (key, ops, { request = "r", isTentative, stamp = startMs, ...fields } = {}) => {
    const idempotency = { key: digest(key), request: digest(request), isTentative };
    return write(`client${++sequence % 3}`, sequence, ops, { idempotency, stamp, released: sequence, ...fields });
  };
  const receiptRows = () => [...partition.rows.scan("i", "j")].length;

  beforeEach(() => ([partition, sequence] = [new Partition(), 0]));

  it("give another client the first outcome, also after a reload", () => {
    const first = partition.run(keyed("a", [increment("n"), get("n")]));
    partition.run(write("other", 1, [increment("n")]));
    partition.reload();
    expect(partition.run(keyed("a", [increment("n"), get("n")]))).to.deep.equal(first);
    expect(partition.text("n")).to.equal("2");
    partition.checkRows();
  });

  it("cover a put that would otherwise be a plain slot", () => {
    const [first, second] = [1, 2].map(() => partition.run(keyed("a", [put("k", "v")])));
    expect([first.revision, second.revision]).to.deep.equal([1, 1]);
  });

  it("refuse a key that comes with another request", () => {
    partition.run(keyed("a", [put("k", "first")]));
    expect(partition.run(keyed("a", [put("k", "second")], { request: "s" }))).to.include({ type: "failed" });
    expect(partition.text("k")).to.equal("first");
  });

  it("keep a failed check, unless the attempt was tentative", () => {
    const checks = [{ key: "k", revision: 1 }];
    partition.run(keyed("final", [increment("n")], { checks }));
    partition.run(keyed("tentative", [increment("n")], { checks, isTentative: true }));
    partition.run(write("other", 1, [put("k", "v")]));
    expect(partition.run(keyed("final", [increment("n")], { checks })).ok).to.equal(false);
    expect(partition.run(keyed("tentative", [increment("n")], { checks })).ok).to.equal(true);
  });

  it("refuse a write whose outcome is too large to keep, and apply none of it", () => {
    partition.run(write("other", 1, [put("large", "x".repeat(receiptLimits.outcomeBytes))]));
    expect(partition.run(keyed("a", [increment("n"), get("large")])).code).to.equal("LIMIT_EXCEEDED");
    expect(partition.text("n")).to.equal(undefined);
  });

  it("are kept for a day, and then leave no row", () => {
    const at = (timeMs) => partition.run(keyed("a", [increment("n")], { stamp: timeMs }), { timeMs }).results[0].value;
    expect([at(startMs), at(startMs + receiptLimits.ageMs)]).to.deep.equal([1, 1]);
    partition.apply([], { timeMs: startMs + receiptLimits.ageMs + 60_000 });
    partition.reload();
    expect([receiptRows(), partition.machine.head.receipts]).to.deep.equal([0, undefined]);
    expect(at(startMs + receiptLimits.ageMs + 60_000)).to.equal(2);
  });

  it("stay within their bytes, and drop the oldest first", () => {
    partition.run(write("other", 1, [put("large", "x".repeat(60_000))]));
    const count = (key) => partition.run(keyed(key, [increment("n"), get("large")])).results[0].value;
    for (let key = 1; key <= 300; key++) count(key);
    expect(partition.machine.head.receipts.bytes).to.be.within(
      receiptLimits.totalBytes - 65_536,
      receiptLimits.totalBytes,
    );
    expect([count(30), count(1)]).to.deep.equal([30, 301]);
    partition.reload();
    partition.checkRows();
  });

  it("count as damage when one is missing", () => {
    partition.run(keyed("a", [increment("n")]));
    partition.checkpoint();
    partition.rows.write(new Map([[`ik${digest("a")}`, null]]));
    expect(() => partition.checkRows()).to.throw(/receipts do not add up/);
  });
});
