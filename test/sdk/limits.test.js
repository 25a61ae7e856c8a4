import { randomBytes } from "node:crypto";
import { expect } from "chai";
import { InvalidArgumentError, LimitExceededError } from "dpaxos";
import { collect, describeOnBoth, failure, keysOf, numbered, puts, textOf } from "./sdk.js";

const mebibyte = 2 ** 20;
const oddTexts = [
  ...["a", "\ufeffa", `\ufeff${"long".repeat(60)}`, "\0", "a\0b", "__proto__", "constructor", "👩‍👩‍👧", " ", "a b"],
  ...["*", ">", "a.b", "a\r\nb", "../a", "007", "\u00e9", "e\u0301", "\ufffd", "\u{10ffff}"],
];

describeOnBoth("the SDK's limits", (sdk) => {
  const putIn = async (name) => sdk.california.partition(name).put("k", "v");

  it("allow a name of 256 bytes, and no more", async () => {
    expect((await putIn("é".repeat(128))).revision).to.be.above(0);
    const error = await failure(putIn(`${"é".repeat(128)}a`), LimitExceededError, "256");
    expect(error.code).to.equal("LIMIT_EXCEEDED");
  });

  it("allow a key of 1,024 bytes, and no more", async () => {
    const key = "🍵".repeat(256);
    await sdk.partition.put(key, "v");
    expect(await keysOf(sdk.partition)).to.deep.equal([key]);
    await failure(sdk.partition.put(`${key}a`, "v"), LimitExceededError, "1024");
    await failure(sdk.partition.get(`${key}a`), LimitExceededError, "1024");
  });

  it("allow a value of 1 MiB, and no more", async () => {
    const value = randomBytes(mebibyte);
    await sdk.partition.put("k", value);
    expect(value.equals((await sdk.tokyo.partition(sdk.name).get("k")).value)).to.equal(true);
    await failure(sdk.partition.put("k", Buffer.alloc(mebibyte + 1)), LimitExceededError);
    await failure(sdk.partition.put("k", `${"é".repeat(mebibyte / 2)}a`), LimitExceededError);
  });

  it("allow a transaction of 1,000 checks and operations, and no more", async () => {
    const checks = numbered(500).map((key) => ({ key, revision: 0 }));
    await failure(sdk.partition.txn({ checks, ops: puts(numbered(501)) }), LimitExceededError, "1000");
    expect((await sdk.partition.txn({ checks, ops: puts(numbered(500)) })).results).to.have.length(500);
  });

  it("allow a transaction to carry or return 4 MiB, and no more", async () => {
    const value = randomBytes(mebibyte);
    const gets = (keys) => ({ ops: keys.map((key) => ({ op: "get", key })) });
    const ops = puts(numbered(4), value);
    expect((await sdk.partition.txn({ ops })).ok).to.equal(true);
    const { results } = await sdk.tokyo.partition(sdk.name).txn(gets(numbered(4)));
    expect(results.map(({ entry }) => value.equals(entry.value))).to.deep.equal([true, true, true, true]);

    await failure(sdk.partition.txn({ ops: [...ops, ...puts(["0004"])] }), LimitExceededError);
    await sdk.partition.put("0004", "v");
    await failure(sdk.partition.txn(gets(numbered(5))), LimitExceededError);
  });

  it("keep odd keys apart, and as they are", async () => {
    await Promise.all(oddTexts.map((key) => sdk.partition.put(key, key)));
    const far = sdk.tokyo.partition(sdk.name);
    expect(await Promise.all(oddTexts.map((key) => textOf(far, key)))).to.deep.equal(oddTexts);
    expect(await keysOf(far)).to.have.members(oddTexts);
  });

  it("keep partitions with odd names apart, and name them as they are", async () => {
    await Promise.all(oddTexts.map((name) => sdk.california.partition(name).put("k", name)));
    const far = oddTexts.map((name) => sdk.tokyo.partition(name));
    expect(await Promise.all(far.map((partition) => textOf(partition, "k")))).to.deep.equal(oddTexts);
    expect(await Promise.all(far.map(async (partition) => (await partition.describe()).name))).to.deep.equal(oddTexts);
    expect((await collect(sdk.tokyo.partitions())).map(({ name }) => name)).to.include.members(oddTexts);
  });

  it("refuse names and keys that are empty, hold a lone surrogate, or are not text", async () => {
    for (const text of ["", "\ud800", `${"long".repeat(60)}\udc00`, 7, null, undefined]) {
      const error = await failure(putIn(text), InvalidArgumentError);
      expect(error.code).to.equal("INVALID_ARGUMENT");
      await failure(sdk.partition.put(text, "v"), InvalidArgumentError);
      await failure(sdk.partition.get(text), InvalidArgumentError);
    }
  });

  it("refuse values that are neither well-formed text nor bytes, and create nothing for them", async () => {
    for (const value of ["\ud800", 7, null, undefined, { a: 1 }, [1], new Uint16Array(1)]) {
      await failure(sdk.partition.put("k", value), InvalidArgumentError);
    }
    expect(await sdk.partition.describe()).to.equal(undefined);
  });
});
