import { expect } from "chai";
import { until } from "../support/cluster.js";
import { usePort } from "./open-port.js";
import { call, expectError } from "./raw-http.js";

const token = "a-token-of-sixteen-letters";
const put = (value) => ({ type: "txn", partition: "p", ops: [{ op: "put", key: "k", value }] });
const get = { type: "txn", partition: "p", ops: [{ op: "get", key: "k" }] };
const watch = { type: "watch", partition: "p" };

describe("the WebSocket", () => {
  const port = usePort();
  const refusalOf = async (options) => (await port.socket({ hello: null, ...options })).reason();

  it("carries calls and watches, and reports how far a quiet watch has come", async () => {
    await port.start();
    const { ask, tell, messages } = await port.socket();
    await ask(put("first"));
    const [busy, quiet] = [await ask(watch), await ask({ ...watch, key: "other" })];
    expect(busy.result).to.deep.equal({ revision: 1 });
    expect((await ask(put("v"))).result).to.deep.equal({ ok: true, revision: 2, results: [{ op: "put" }] });
    const changes = [{ type: "put", key: "k", value: "v", revision: 2 }];
    expect(await until(() => messages.find((each) => each.changes))).to.deep.equal({
      id: busy.id,
      revision: 2,
      changes,
    });
    tell({ type: "cancel", id: busy.id });
    const { revisions } = (await ask({ type: "ping" })).result;
    expect(revisions.map(([id]) => id)).to.deep.equal([quiet.id]);
    expect(revisions[0][1]).to.be.within(1, 2);
  });

  it("serves nothing before a hello with the right token, and takes none in its URL", async () => {
    const lines = [];
    const log = (fields, message) => lines.push(JSON.stringify([fields, message]));
    await port.start({ tokens: { client: token } }, { info: log, warn: log, error: log, debug: log });
    for (const first of [get, { type: "hello" }, { type: "hello", token: `${token}-wrong` }]) {
      const { tell, reason, closed } = await port.socket({ hello: null });
      tell(first);
      expect((await reason()).code).to.equal("DENIED");
      await closed;
    }
    expect((await refusalOf({ path: `/v1/socket?token=${token}` })).message).to.include("takes no query");
    expect((await (await port.socket({ hello: { token } })).ask(get)).result.ok).to.equal(true);
    expect(lines.join()).to.include("the token is wrong").and.not.include(token);
  });

  it("is open only to the pages of listed origins", async () => {
    await port.start({ origins: ["https://app.example"] });
    expect(await refusalOf({ origin: "https://other.example" })).to.include({ code: "DENIED" });
    expect((await (await port.socket({ origin: "https://app.example" })).ask(get)).result.ok).to.equal(true);
  });

  it("answers a wrong message with its cause, and closes after one without an id", async () => {
    await port.start();
    const { ask } = await port.socket({ hello: { client: "c".repeat(22) } });
    expect((await ask({ ...get, check: [] })).error.message).to.include('no field "check"');
    expect((await ask({ type: "destroy" })).error.code).to.equal("INVALID_ARGUMENT");
    const once = { sequence: 1, released: 1, resent: false, stamp: Date.now() + 50_000 };
    expect((await ask({ ...put("v"), once })).error.stamp).to.be.below(once.stamp - 1000);
    for (const wrong of ['{"token":"secret"', "[]", Buffer.from("{}"), `[${"0,".repeat(20_000)}0]`]) {
      const { socket, reason, closed } = await port.socket();
      socket.send(wrong);
      expect((await reason()).message)
        .to.match(/^a message /)
        .and.not.include("secret");
      await closed;
    }
  });

  it("leaves other upgrades to HTTP, and tells a plain request what it needs", async () => {
    await port.start();
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c" };
    expect((await call(port.url, "PUT", "/v1/partitions/p/keys/k", { headers, body: "v" })).json).to.deep.equal({
      revision: 1,
    });
    expect((await port.client.partition("p").get("k")).text()).to.equal("v");
    expectError(await call(port.url, "GET", "/v1/socket"), 426, "INVALID_ARGUMENT", "Upgrade");
  });

  it("refuses sockets and watches past their bounds, and frees their room", async () => {
    await port.start({ limits: { socketsMax: 2, socketWatchesMax: 257, connectionsMax: 1 } });
    const [first, second] = [await port.socket(), await port.socket()];
    expect(await refusalOf()).to.include({ code: "OVERLOADED" });
    for (let count = 0; count < 256; count++) first.tell(watch);
    expect((await first.ask(watch)).error.code).to.equal("LIMIT_EXCEEDED");
    expect(await second.ask(watch)).to.have.property("result");
    expect((await second.ask(watch)).error.code).to.equal("OVERLOADED");
    first.socket.terminate();
    await until(async () => (await second.ask(watch)).result);
    await port.socket();
  });

  it("refuses messages past their bounds, finished or not", async () => {
    await port.start({ limits: { arrivingBytesMax: 9 * 1024 * 1024 } });
    const huge = await port.socket();
    huge.socket.send("x".repeat(8 * 1024 * 1024 + 1));
    expect(await huge.closed).to.equal(1009);
    const unknown = await port.socket({ hello: null });
    unknown.socket.send("x".repeat(20_000), { fin: false });
    expect((await unknown.reason()).message).to.include("too large");
    const hogs = [await port.socket(), await port.socket()];
    for (const { socket } of hogs) socket.send("x".repeat(5 * 1024 * 1024), { fin: false });
    await Promise.any(hogs.map(({ closed }) => closed));
    expect(await (await port.socket()).ask(put("small"))).to.have.property("result");
  });

  it("closes a socket that says no hello, or answers no ping, and sends the others heartbeats", async () => {
    await port.start({
      limits: { headersMs: 1500, lingerMs: 100, socketSilenceMs: 100, socketHeartbeatMs: 100, stallMs: 1500 },
    });
    const [alive, dead] = [await port.socket(), await port.socket({ autoPong: false })];
    expect((await refusalOf()).message).to.include("no hello");
    await dead.closed;
    await until(() => alive.messages.some(({ id, result }) => id === undefined && result.node === "local-1"));
    expect(await alive.ask(get)).to.have.property("result");
  });

  it("holds a bounded amount for a client that does not read, and then closes it", async () => {
    await port.start({ limits: { socketsMax: 2, stallMs: 1500, lingerMs: 100, eventBytesMax: 20 * 1024 * 1024 } });
    await port.client.partition("p").put("k", "x".repeat(1024 * 1024));
    const [deaf, other] = [await port.socket(), await port.socket()];
    deaf.socket.pause();
    for (let count = 0; count < 60; count++) deaf.tell(get);
    await until(async () => {
      const { tell, messages } = await port.socket({ hello: null });
      tell({ type: "hello" });
      return (await until(() => messages[0])).result;
    });
    expect((await other.ask(get)).result.results[0].entry.value).to.have.length(1024 * 1024);
    deaf.socket.resume();
    await deaf.closed;
    expect(deaf.messages.filter(({ result }) => result?.results).length).to.be.below(40);
  });
});
