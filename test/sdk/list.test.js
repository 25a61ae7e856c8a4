import { expect } from "chai";
import { InvalidArgumentError } from "dpaxos";
import { collect, describeOnBoth, failure, keysOf, numbered, puts } from "./sdk.js";

describeOnBoth("the SDK's list", (sdk) => {
  // UTF-16 would put the emoji before U+FF5E.
  const keys = ["a", "b", "b\0", "b/1", "b/2", "b/3", "b0", "é", "\uff5e", "🍵"];
  let letters;
  before(async () => {
    letters = sdk.california.partition("letters");
    await letters.txn({ ops: puts(keys.toReversed()) });
  });

  const ranges = [
    [{}, keys],
    [{ reverse: true }, keys.toReversed()],
    [{ prefix: "" }, keys],
    [{ prefix: "b/" }, ["b/1", "b/2", "b/3"]],
    [{ prefix: "🍵" }, ["🍵"]],
    [{ prefix: "c" }, []],
    [{ start: "b/2", end: "b0" }, ["b/2", "b/3"]],
    [{ start: "b/2", end: "b0", reverse: true }, ["b/3", "b/2"]],
    [{ start: "b0", end: "b" }, []],
    [{ prefix: "b/", start: "a", end: "b/3" }, ["b/1", "b/2"]],
    [{ prefix: "b/", start: "b/2", end: "z" }, ["b/2", "b/3"]],
    [{ limit: 2 }, ["a", "b"]],
    [{ limit: 0 }, []],
    [{ prefix: "b/", reverse: true, limit: 2 }, ["b/3", "b/2"]],
    [{ prefix: "b/", consistency: "stale" }, ["b/1", "b/2", "b/3"]],
  ];
  for (const [options, expected] of ranges) {
    it(`orders by UTF-8 with ${JSON.stringify(options)}`, async () => {
      expect(await keysOf(letters, options)).to.deep.equal(expected);
    });
  }

  it("pages through thousands of keys, either way", async () => {
    const { partition } = sdk;
    const many = numbered(2500);
    for (const from of [0, 1000, 2000]) await partition.txn({ ops: puts(many.slice(from, from + 1000)) });
    expect(await keysOf(partition)).to.deep.equal(many);
    expect(await keysOf(partition, { reverse: true })).to.deep.equal(many.toReversed());
    expect(await keysOf(partition, { start: "0100", limit: 1001 })).to.deep.equal(many.slice(100, 1101));
  });

  it("pages through large values under the longest keys", async () => {
    const long = numbered(4).map((key) => key.padEnd(1024, "k"));
    await sdk.partition.txn({ ops: puts(long, Buffer.alloc(700_000)) });
    const entries = await collect(sdk.partition.list());
    expect(entries.map(({ key, value }) => [key, value.length])).to.deep.equal(long.map((key) => [key, 700_000]));
  });

  it("refuses options that make no sense", async () => {
    for (const options of [{ limit: -1 }, { limit: 1.5 }, { prefix: 7 }, { start: "\ud800" }, { consistency: "any" }]) {
      await failure(keysOf(letters, options), InvalidArgumentError);
    }
  });
});
