import { expect } from "chai";
import * as sdk from "dpaxos";
import { connect, DPaxosError, limits } from "dpaxos/web";
import { failureOf, useWeb } from "./fixture.js";

async function listed(list) {
  const entries = [];
  for await (const entry of list) entries.push(Object.assign(entry, { expiresAtMs: typeof entry.expiresAtMs }));
  return { entries, revision: list.revision };
}

describe("the calls of dpaxos/web", () => {
  const web = useWeb();

  /** Runs the steps through both clients, each on a partition of its own. Returns what each step gave or threw. */
  async function sideBySide(steps) {
    const outcomes = [];
    for (const partition of [await web.open(), web.sdk.partition(`${web.name}-sdk`)]) {
      const results = [];
      for (const step of steps)
        results.push(await (async () => step(partition))().catch(({ code, partition }) => [code, partition?.[0]]));
      outcomes.push(results);
    }
    steps.forEach((step, index) => expect(outcomes[0][index], String(step)).to.deep.equal(outcomes[1][index]));
    return outcomes[0];
  }

  it("create a partition under a generated name", async () => {
    const user = await (await web.connect()).newPartition({ prefix: "user:" });
    await user.put("k", "v");
    expect(user.name).to.match(/^user:\w{28}$/);
    expect((await web.sdk.partition(user.name).get("k")).text()).to.equal("v");
  });

  it("give what the SDK's give", async () => {
    const results = await sideBySide([
      (p) => p.get("absent"),
      (p) => p.delete("absent"),
      (p) => p.describe(),
      (p) => p.put("\ufeffé/../\0", '\ufeff"text"\n'),
      (p) => p.put("bytes", new Uint8Array([0, 255, 254])),
      (p) => p.put("empty", ""),
      async (p) => (await p.get("\ufeffé/../\0")).text(),
      (p) => p.get("bytes", { consistency: "stale" }),
      (p) => p.increment("n", 5),
      (p) => p.putIfAbsent("n", "other"),
      (p) => p.putIfAbsent("new", "value"),
      (p) => p.touch("new", 900_000),
      (p) => p.txn({ checks: [{ key: "n", revision: 1 }], ops: [{ op: "delete", key: "n" }] }),
      (p) =>
        p.txn({
          checks: [{ key: "n", revision: 4 }],
          ops: [
            { op: "DELETE", key: "n" },
            { op: "get", key: "n" },
          ],
        }),
      (p) => p.txn({}),
      (p) => listed(p.list()),
      (p) => listed(p.list({ reverse: true, limit: 2 })),
      (p) => listed(p.list({ start: "c", end: "o", limit: 0 })),
      async (p) => (await p.describe()).keys,
    ]);
    expect(results[6]).to.equal('\ufeff"text"\n');
    expect(results.filter(Array.isArray)).to.deep.equal([]);
  });

  it("refuse what the SDK's refuse, with the same code", async () => {
    const results = await sideBySide([
      (p) => p.get(""),
      (p) => p.get(7),
      (p) => p.get("\ud800"),
      (p) => p.get("é".repeat(513)),
      (p) => p.get("k", { consistency: "eventual" }),
      (p) => p.get("k", { timeoutMs: 0 }),
      (p) => p.get("k", { signal: AbortSignal.abort() }),
      (p) => p.put("k"),
      (p) => p.put("k", { an: "object" }),
      (p) => p.put("k", new Uint8Array(limits.valueBytes + 1)),
      (p) => p.put("k", "v", { ttl: 5 }),
      (p) => p.put("k", "v", { ttlMs: NaN }),
      (p) => p.put("k", "v", { ttlMs: limits.ttlMs + 1 }),
      (p) => p.increment("k", 1n),
      (p) => p.increment("k", NaN),
      (p) => p.txn({ check: [] }),
      (p) => p.txn({ ops: [{ op: "swap", key: "k" }] }),
      (p) => p.txn({ ops: Array(1001).fill({ op: "get", key: "k" }) }),
      (p) => p.txn({ ops: Array(5).fill({ op: "put", key: "k", value: new Uint8Array(limits.valueBytes) }) }),
      (p) => listed(p.list({ limit: -1 })),
      (p) => listed(p.list({ reverse: "yes" })),
      (p) => p.watch({ key: "a", prefix: "b" }),
      (p) => p.transact("no function"),
    ]);
    expect(results.filter((result) => !Array.isArray(result) || result[1] !== "p")).to.deep.equal([]);
    expect(await web.direct.describe()).to.equal(undefined);
  });

  it("carry the largest transaction, and list it in pages", async () => {
    const partition = await web.open();
    const ops = ["a", "b", "c", "d"].map((key) => ({ op: "put", key, value: "\0".repeat(limits.valueBytes) }));
    await partition.txn({ ops });
    const { entries } = await listed(partition.list());
    expect(entries.map((entry) => entry.text() === ops[0].value && entry.key)).to.deep.equal(["a", "b", "c", "d"]);
  });

  it("wait their turn beyond a socket's limit", async () => {
    const partition = await web.open();
    const results = await Promise.all(
      Array.from({ length: 500 }, () => partition.increment("n", 1, { timeoutMs: 50_000 })),
    );
    expect(new Set(results.map(({ value }) => value)).size).to.equal(500);
    expect((await web.direct.get("n")).text()).to.equal("500");
  });

  it("run a transaction again after a conflict", async () => {
    const add = async (tx) => tx.put("n", String(Number((await tx.get("n"))?.text() ?? 0) + 1));
    const partitions = await Promise.all(
      ["east-1", "east-2", "west-1"].map((node) => web.open({ url: web.url(node) })),
    );
    await Promise.all([...partitions, ...partitions].map((each) => each.transact(add, { timeoutMs: 50_000 })));
    expect((await web.direct.get("n")).text()).to.equal("6");
  });

  it("end with the client, whose errors are the SDK's classes", async () => {
    const client = await web.connect();
    const watch = client.partition(web.name).watch();
    await watch.ready;
    await client.close();
    expect(await failureOf(client.partition(web.name).put("k", "v"))).to.be.instanceOf(sdk.ClosedError);
    expect(await failureOf(watch.batches().next()))
      .to.be.instanceOf(DPaxosError)
      .and.include({ code: "CLOSED" });
  });

  it("need a URL without secrets, and a WebSocket", async () => {
    for (const url of [
      undefined,
      [],
      "tokyo",
      "ftp://tokyo",
      "https://me:secret@tokyo",
      "https://tokyo/?token=secret",
    ]) {
      const error = await failureOf(web.connect({ url }));
      expect(error.code, String(url)).to.equal("INVALID_ARGUMENT");
      expect(error.message).to.not.include("secret");
    }
    expect((await failureOf(connect({ url: web.url(), WebSocket: null }))).message).to.include('"ws"');
  });
});
