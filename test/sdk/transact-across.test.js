import { expect } from "chai";
import { InvalidArgumentError, LimitExceededError } from "dpaxos";
import { describeOnBoth, failure } from "./sdk.js";

const keysOf = (entries) => entries.map(({ key }) => key);

describeOnBoth("client.transact", (sdk) => {
  const names = () => [`${sdk.name}/a`, `${sdk.name}/b`];
  const textsOf = (key) =>
    Promise.all(names().map(async (name) => (await sdk.california.partition(name).get(key))?.text()));

  it("creates partitions, and keeps their sum under concurrent transfers", async () => {
    const transfer = (amount) =>
      sdk.california.transact(async (tx) => {
        const [from, to] = names().map((name) => tx.partition(name));
        from.put("n", String(((await from.get("n"))?.json() ?? 0) - amount));
        to.increment("n", amount);
        return amount;
      });
    expect(await Promise.all([1, 2, 3, 4].map(transfer))).to.deep.equal([1, 2, 3, 4]);
    expect(await textsOf("n")).to.deep.equal(["-10", "10"]);
  });

  it("shows a read the writes that came before it, also in lists", async () => {
    await sdk.partition.txn({ ops: ["a", "b", "c", "d"].map((key) => ({ op: "put", key, value: "1" })) });
    await sdk.california.transact(async (tx) => {
      const partition = tx.partition(sdk.name);
      const early = partition.get("a");
      partition.delete("a");
      partition.increment("b", 2);
      partition.put("bb", "new");
      expect((await early).text()).to.equal("1");
      expect((await partition.get("b")).text()).to.equal("3");
      expect(keysOf(await partition.list({ limit: 3 }))).to.deep.equal(["b", "bb", "c"]);
      const texts = [];
      for await (const entry of partition.list({ end: "c", reverse: true })) texts.push(entry.text());
      expect(texts).to.deep.equal(["new", "3"]);
    });
    expect((await sdk.partition.get("b")).text()).to.equal("3");
  });

  it("runs again when a key is added to a range that it has listed", async () => {
    let runs = 0;
    await sdk.partition.transact(async (tx) => {
      const items = await tx.list({ prefix: "item/" });
      if (runs++ === 0) await sdk.partition.put("item/1", "v");
      tx.put("count", String(items.length));
    });
    expect((await sdk.partition.get("count")).text()).to.equal("1");
  });

  it("applies nothing if the function throws, or an operation fails in one partition", async () => {
    const [a, b] = names();
    await sdk.california.partition(b).put("n", "text");
    const body = (tx) => {
      for (const name of [a, b]) tx.partition(name).increment("n");
    };
    const error = await failure(sdk.california.transact(body), InvalidArgumentError, "not a decimal integer");
    expect(error.partition).to.equal(b);
    const thrown = { reason: "not an Error" };
    const throwing = (tx) => {
      tx.partition(a).put("n", "1");
      throw thrown;
    };
    expect(await sdk.california.transact(throwing).catch((caught) => caught)).to.equal(thrown);
    expect(await textsOf("n")).to.deep.equal([undefined, "text"]);
  });

  it("refuses too many partitions or bytes, and creates none", async () => {
    const putIn = (count, value) =>
      sdk.california.transact((tx) => {
        for (let index = 0; index < count; index++) tx.partition(`${sdk.name}/${index}`).put("k", value);
      });
    await failure(putIn(33, "v"), LimitExceededError, "32 partitions");
    await failure(putIn(5, Buffer.alloc(1024 * 1024)), LimitExceededError, "bytes of values");
    expect(await sdk.california.partition(`${sdk.name}/0`).describe()).to.equal(undefined);
  });
});
