import { expect } from "chai";
import { ClosedError, ConflictError, InvalidArgumentError } from "dpaxos";
import { describeOnBoth, failure, iteratorOf, numbered, puts } from "./sdk.js";

/** Acknowledges batches until `isLast` holds for one, and returns them. */
async function consume(feed, isLast) {
  const batches = [];
  for await (const batch of feed) {
    batches.push(batch);
    await batch.ack();
    if (isLast(batch, batches)) break;
  }
  return batches;
}

const changesIn = (batches) => batches.flatMap(({ changes }) => changes);

describeOnBoth("a change feed", (sdk) => {
  let name;
  beforeEach(() => (name = sdk.name.replace("/", "-")));
  afterEach(() => sdk.california.deleteFeed(name));

  it("has creations, transactions, expiry and deletions, and no lock or other partition", async () => {
    const client = sdk.california;
    const prefix = `${sdk.name}/é`;
    expect(await client.createFeed(name, { prefix })).to.equal(true);
    const [a, b] = ["a", "b"].map((suffix) => client.partition(prefix + suffix));
    await sdk.partition.put("k", "elsewhere");
    await a.txn({ ops: puts(["x", "ÿ"]) });
    await (await a.lock("l")).release();
    await client.transact((tx) => [a, b].forEach((each) => tx.partition(each.name).put("t", "1")));
    await a.put("brief", "v", { ttlMs: 1 });
    await Promise.all([a.get("t"), b.get("t")]);
    await b.destroy();
    const hasAll = (_, all) =>
      all.some(({ type }) => type === "deleted") && changesIn(all).some(({ type }) => type === "delete");
    const batches = await consume(sdk.tokyo.feed(name), hasAll);

    const of = ({ name }) => batches.filter(({ partition }) => partition === name);
    const lines = (partition) =>
      changesIn(of(partition)).map(({ type, key, entry }) => [type, key, entry?.text()].join());
    expect(lines(a)).to.deep.equal(["put,x,v", "put,ÿ,v", "put,t,1", "put,brief,v", "delete,brief,"]);
    expect([lines(b), of(b).map(({ type }) => type)]).to.deep.equal([["put,t,1"], ["changes", "deleted"]]);
    expect([of(a)[0].isNew, of(a).length + of(b).length]).to.deep.equal([true, batches.length]);
    const [first, second] = changesIn(of(a));
    expect(first.revision).to.equal(second.revision);
    expect(first.timeMs).to.be.closeTo(Date.now(), 60_000);
  });

  it("copies a partition of several pages, and gives the next consumer what one has left unacknowledged", async () => {
    const client = sdk.california;
    const partition = client.partition(`${sdk.name}/large`);
    const keys = numbered(2500);
    for (let at = 0; at < keys.length; at += 500) await partition.txn({ ops: puts(keys.slice(at, at + 500)) });
    await client.createFeed(name, { prefix: `${sdk.name}/`, from: "state" });
    await partition.put("2499", "later");
    for await (const batch of client.feed(name, { leaseMs: 3_600_000 })) if (batch.isCopy) break;
    const batches = await consume(client.feed(name), ({ isCopy }) => !isCopy);
    expect(batches.map(({ isCopy }) => isCopy)).to.deep.equal([true, true, true, false]);
    expect(changesIn(batches).map(({ key }) => key)).to.deep.equal(keys);
  });

  it("refuses bad arguments, and ends its loop on an abort, a close or its deletion", async () => {
    const client = sdk.california;
    const refused = (call, cause) => failure((async () => call())(), InvalidArgumentError, cause);
    await refused(() => client.createFeed("a b"), "a feed's name has");
    await refused(() => client.createFeed(name, { from: "then" }), '"now" or "state"');
    await refused(() => client.createFeed(name, { backlogBytes: 1 }), "backlogBytes");
    await refused(() => client.feed(name, { zone: "mars" }), 'no zone "mars"');
    await refused(() => iteratorOf(client.feed(name)).next(), "there is no feed");
    const prefix = `${sdk.name}/`;
    expect([await client.createFeed(name, { prefix }), await client.createFeed(name, { prefix })]).to.deep.equal([
      true,
      false,
    ]);
    await failure(client.createFeed(name), ConflictError, "exists with prefix");
    expect((await client.feeds()).find((feed) => feed.name === name)).to.include({
      prefix,
      from: "now",
      waitingPartitions: 0,
    });

    const controller = new AbortController();
    const aborting = iteratorOf(client.feed(name, { signal: controller.signal })).next();
    controller.abort();
    await failure(aborting, ClosedError);
    const closed = client.feed(name);
    const closing = iteratorOf(closed).next();
    await closed.close();
    expect(await closing).to.include({ done: true });
    const ending = failure(iteratorOf(client.feed(name)).next(), InvalidArgumentError, "feed");
    expect([await client.deleteFeed(name), await client.deleteFeed(name)]).to.deep.equal([true, false]);
    await ending;
  });
});
