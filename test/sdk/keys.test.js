import { expect } from "chai";
import { InvalidArgumentError } from "dpaxos";
import { zoneNames } from "./shared-cluster.js";
import { describeOnBoth, failure, numbered, textOf } from "./sdk.js";

describeOnBoth("the SDK's calls on one key", (sdk) => {
  it("give back text, JSON and bytes, with the revision of the write", async () => {
    const { partition } = sdk;
    const first = await partition.put("user", '{"name":"愛子"}');
    const second = await partition.put("bytes", Uint8Array.of(9, 0, 255, 9).subarray(1, 3));
    expect(second.revision).to.be.above(first.revision);

    const user = await partition.get("user");
    expect(user).to.include({ key: "user", revision: first.revision });
    expect([user.text(), user.json()]).to.deep.equal(['{"name":"愛子"}', { name: "愛子" }]);
    const { value } = await partition.get("bytes");
    expect(value).to.be.instanceOf(Uint8Array);
    expect([...value]).to.deep.equal([0, 255]);
  });

  it("tell an empty value from none, and keep a value's byte-order mark", async () => {
    const { partition } = sdk;
    await Promise.all([partition.put("empty", ""), partition.put("marked", "\ufeffa")]);
    const texts = await Promise.all(["empty", "marked", "none"].map((key) => textOf(partition, key)));
    expect(texts).to.deep.equal(["", "\ufeffa", undefined]);
  });

  it("store the bytes as they were at the call", async () => {
    const bytes = Buffer.from("before");
    const written = sdk.partition.put("k", bytes);
    bytes.fill(0);
    await written;
    expect(await textOf(sdk.partition, "k")).to.equal("before");
  });

  it("delete a key once", async () => {
    const { partition } = sdk;
    const { revision } = await partition.put("k", "v");
    const first = await partition.delete("k");
    expect(first.deleted).to.equal(true);
    expect(first.revision).to.be.above(revision);
    expect((await partition.delete("k")).deleted).to.equal(false);
    expect(await partition.get("k")).to.equal(undefined);
  });

  it("count in decimal text, from 0 and by 1 by default", async () => {
    const { partition } = sdk;
    expect((await partition.increment("n")).value).to.equal(1);
    const { value, revision } = await partition.increment("n", -11);
    const entry = await partition.get("n");
    expect([value, entry.text(), entry.revision]).to.deep.equal([-10, "-10", revision]);
  });

  it("refuse to count on other text, by a fraction, or past the safe integers", async () => {
    const { partition } = sdk;
    await Promise.all([partition.put("word", "many"), partition.put("top", String(Number.MAX_SAFE_INTEGER))]);
    await failure(partition.increment("word"), InvalidArgumentError, "word");
    await failure(partition.increment("n", 0.5), InvalidArgumentError);
    expect((await partition.increment("top").catch((error) => error)).code).to.equal("LIMIT_EXCEEDED");
    expect((await partition.get("top")).json()).to.equal(Number.MAX_SAFE_INTEGER);
  });

  it("give each of many increments from three zones a value of its own", async () => {
    const results = await Promise.all(
      zoneNames.flatMap((zone) => numbered(100).map(() => sdk[zone].partition(sdk.name).increment("n"))),
    );
    expect(results.map(({ value }) => value).sort((a, b) => a - b)).to.deep.equal(results.map((_, index) => index + 1));
  });

  it("let one putIfAbsent win, and show the others the winner", async () => {
    const results = await Promise.all(zoneNames.map((zone) => sdk[zone].partition(sdk.name).putIfAbsent("k", zone)));
    const winners = zoneNames.filter((_, index) => results[index].created);
    expect(winners).to.have.length(1);
    for (const { entry } of results) expect(entry.text()).to.equal(winners[0]);
  });

  it("read in any zone what another has just written", async () => {
    for (const writer of zoneNames) {
      await sdk[writer].partition(sdk.name).put("k", writer);
      const texts = await Promise.all(zoneNames.map((reader) => textOf(sdk[reader].partition(sdk.name), "k")));
      expect(texts).to.deep.equal([writer, writer, writer]);
    }
  });

  it("never go back in time with a stale read, also from a mirror", async () => {
    await sdk.partition.create({ mirrors: ["tokyo"] });
    const partition = sdk.tokyo.partition(sdk.name);
    for (const value of numbered(20)) {
      await partition.put("k", value);
      expect(await textOf(partition, "k", { consistency: "stale" })).to.equal(value);
    }
  });
});
