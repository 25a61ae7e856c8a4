import { expect } from "chai";
import { DeniedError } from "dpaxos/web";
import { ClientTransport } from "#dist/rpc/client-transport.js";
import { until } from "../support/cluster.js";
import { collect, failureOf, useWeb } from "./fixture.js";

describe("dpaxos/web", () => {
  const web = useWeb();
  const untilStored = (key, text) => until(async () => (await web.direct.get(key))?.text() === text);
  const grant = (ttlMs, more) => web.sdk.grant({ partition: web.name, access: "write", ttlMs, ...more });

  it("picks the nearest of its URLs that answers", async () => {
    const [far, down] = await Promise.all([web.relay("east-1"), web.relay("east-2")]);
    [far.delayMs, down.isDown] = [1000, true];
    const client = await web.connect({ url: [down.url, far.url, web.url("west-1")] });
    expect([client.node, client.zone, client.connected]).to.deep.equal(["west-1", "west", true]);
  });

  it("names the URL when no node answers", async () => {
    const relay = await web.relay();
    relay.isDown = true;
    const error = await failureOf(web.connect({ url: relay.url, timeoutMs: 500 }));
    expect(error.code).to.equal("UNAVAILABLE");
    expect(error.message).to.include(new URL(relay.url).host);
  });

  it("applies a write once whose node falls silent, and gets its result through another", async () => {
    const [first, second] = await Promise.all([web.relay("east-1"), web.relay("west-1")]);
    second.isDown = true;
    const client = await web.connect({ url: [first.url, second.url], timeoutMs: 50_000 });
    [first.isMute, second.isDown] = [true, false];
    const pending = client.partition(web.name).increment("n");
    await untilStored("n", "1");
    await web.direct.increment("n");
    expect(await pending).to.deep.equal({ value: 1, revision: 1 });
    expect([client.node, (await web.direct.get("n")).text()]).to.deep.equal(["west-1", "2"]);
  });

  it("does the same with a request across partitions, and with the deletion of a range", async () => {
    const [first, second] = await Promise.all([web.relay("east-1"), web.relay("west-1")]);
    await web.direct.put("old", "1");
    second.isDown = true;
    const client = await web.connect({ url: [first.url, second.url], timeoutMs: 50_000 });
    [first.isMute, second.isDown] = [true, false];
    const ops = [web.name, `${web.name}-other`].map((partition) => ({ partition, op: "increment", key: "n" }));
    const pending = Promise.all([client.txn({ ops }), client.partition(web.name).deleteRange({ prefix: "old" })]);
    await Promise.all([untilStored("n", "1"), untilStored("old", undefined)]);
    await web.direct.put("old", "2");
    first.cut();
    const [{ results }, { deleted }] = await pending;
    expect([...results.map(({ value }) => value), deleted]).to.deep.equal([1, 1, 1]);
    for (const [key, text] of Object.entries({ n: "1", old: "2" }))
      expect((await web.direct.get(key)).text()).to.equal(text);
  });

  it("says that a sent write's outcome is unknown, and that an unsent one has failed", async () => {
    const relay = await web.relay();
    const partition = await web.open({ url: relay.url });
    const stop = new AbortController();
    relay.isMute = relay.isDown = true;
    const sent = failureOf(partition.put("k", "v", { signal: stop.signal }));
    await untilStored("k", "v");
    relay.cut();
    stop.abort();
    expect((await sent).code).to.equal("OUTCOME_UNKNOWN");
    await failureOf(partition.get("k", { timeoutMs: 200 }));
    expect((await failureOf(partition.put("k", "w", { timeoutMs: 200 }))).code).to.equal("UNAVAILABLE");
  });

  it("does not repeat a write in a partition that was deleted meanwhile", async () => {
    const relay = await web.relay();
    const partition = await web.open({ url: relay.url, timeoutMs: 50_000 });
    relay.isMute = relay.isDown = true;
    const pending = failureOf(partition.increment("n"));
    await untilStored("n", "1");
    await web.direct.destroy();
    relay.isMute = relay.isDown = false;
    relay.cut();
    expect((await pending).code).to.equal("OUTCOME_UNKNOWN");
    expect(await web.direct.get("n")).to.equal(undefined);
    expect((await partition.increment("n")).value).to.equal(1);
  });

  it("writes to a partition whose stamps are ahead, as after a wrong clock", async () => {
    const { timeMs } = ClientTransport.prototype;
    ClientTransport.prototype.timeMs = () => Date.now() + 55_000;
    await web.direct.put("k", "v").finally(() => (ClientTransport.prototype.timeMs = timeMs));
    await web.direct.destroy();
    expect((await (await web.open()).increment("n")).value).to.equal(1);
  });

  it("leaves a node that hears none of its peers, and resumes its watch at another", async () => {
    const relay = await web.relay("east-1");
    relay.isDown = true;
    const lone = await web.connect({ url: [web.url("west-1"), relay.url], timeoutMs: 50_000 });
    await web.direct.put("k", "before");
    const { values } = collect(lone.partition(web.name).watch({ afterRevision: 0 }));
    await until(() => values.length === 1);
    relay.isDown = false;
    web.links.isolate("west-1");
    await lone
      .partition(web.name)
      .put("k", "after")
      .finally(() => web.links.heal());
    await until(() => values.length === 2);
    expect([lone.node, values]).to.deep.equal(["east-1", ["before", "after"]]);
  });

  it("resumes a watch with each change once", async () => {
    const relay = await web.relay();
    const watch = (await web.open({ url: relay.url })).watch({ prefix: "n" });
    const { values } = collect(watch);
    expect(await watch.ready).to.equal(0);
    for (let count = 1; count <= 12; count++) {
      await Promise.all([web.direct.increment("n"), web.direct.put("other", "x")]);
      if (count % 4 === 2) await until(() => values.length === count).then(relay.cut);
    }
    await until(() => values.length >= 12);
    expect(values).to.deep.equal(Array.from({ length: 12 }, (_, index) => String(index + 1)));
  });

  it("holds little for a watch that is not read, and then gives the rest", async () => {
    const partition = await web.open();
    const [unread, witness] = [partition.watch({ afterRevision: 0 }), collect(partition.watch({ afterRevision: 0 }))];
    for (let count = 0; count < 6; count++) await web.direct.put("k", String(count).repeat(400_000));
    await until(() => witness.values.length === 6);
    const { values } = collect(unread);
    await until(() => values.length >= 6);
    expect(values.map((text) => text[0]).join("")).to.equal("012345");
  });

  it("ends a watch from a revision that the partition lacks", async () => {
    await web.direct.put("k", "v");
    const { ended } = collect((await web.open()).watch({ afterRevision: 9 }));
    expect(await ended).to.include({ code: "COMPACTED", partition: web.name });
  });

  it("renews its token on the open socket, and the watch goes on", async () => {
    const relay = await web.relay();
    let tokens = 0;
    const partition = await web.open({ url: relay.url, token: () => grant(++tokens === 1 ? 3000 : 600_000) });
    const { values } = collect(partition.watch({ afterRevision: 0 }));
    const witness = collect((await web.open({ token: await grant(3000) })).watch());
    expect(await witness.ended).to.include({ code: "DENIED" });
    await partition.put("k", "after the first token's end");
    await until(() => values.length === 1);
    expect([tokens, relay.connections]).to.deep.equal([2, 1]);
  });

  it("outlasts a failing source of tokens, and stops when that says DENIED", async () => {
    const failures = [new Error("offline"), new Error("offline")];
    const token = () => (failures.length > 0 ? Promise.reject(failures.shift()) : grant(2000));
    const { ended } = collect((await web.open({ token })).watch());
    failures.push(...Array(100).fill(new DeniedError("signed out")));
    expect((await ended).message).to.include("signed out");
  });

  it("stays within its token", async () => {
    const client = await web.connect({ token: await grant(600_000, { keyPrefix: "mine/" }) });
    const [own, other] = [client.partition(web.name), client.partition("other")];
    await own.put("mine/k", "v");
    const calls = [own.put("k", "v"), own.list().next(), own.watch().ready, own.describe(), other.get("mine/k")];
    const errors = await Promise.all(calls.map(failureOf));
    expect(errors.map(({ code }) => code)).to.deep.equal(Array(5).fill("DENIED"));
    expect(await failureOf(web.connect({ token: `${await grant(600_000)}x` }))).to.include({ code: "DENIED" });
  });
});
