import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { EmbeddedCluster } from "#dist/embedded/embedded-cluster.js";
import { startCluster } from "#dist/embedded/index.js";
import { checkOptions } from "#dist/embedded/options.js";
import { usersOf } from "#dist/embedded/users.js";
import { claimPorts, until } from "../support/cluster.js";
import { rejection } from "../testbed/rejection.js";
import { call, expectError, open, readEvents } from "./raw-http.js";

const config = { name: "tokens", zones: { local: { nodes: 1 } } };
const base64 = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const partOf = (token, index) => JSON.parse(Buffer.from(token.split(".")[index], "base64url"));

describe("a signed token", () => {
  const lines = [];
  let dir, ports, cluster, users, shop, url;
  const headersOf = (token) => ({ authorization: `Bearer ${token}` });
  const send = (token, method, path, body) => call(url, method, `/v1/${path}`, { headers: headersOf(token), body });
  const watch = async (token, path) => readEvents(await open(url, "GET", `/v1/${path}`, { headers: headersOf(token) }));
  const grant = (options) => shop.grant({ partition: "shop:1", access: "write", ttlMs: 600_000, ...options });
  const key = "partitions/shop:1/keys/k";

  before(async () => {
    dir = mkdtempSync(join(tmpdir(), "dpaxos-"));
    ports = await claimPorts();
    url = `http://127.0.0.1:${ports.first}`;
    const log = (fields, message) => lines.push({ ...fields, message });
    const logger = { debug: log, info: log, warn: log, error: log };
    cluster = new EmbeddedCluster({
      config: checkOptions({ config }).config,
      delay: false,
      optionsOfNode: () => ({ dataDir: dir, logger, http: { host: "127.0.0.1", port: ports.first } }),
    });
    await cluster.form();
    users = usersOf(() => cluster.openOperatorSession(10_000));
    await users.grant("shop", ["read", "write", "list"], "shop:*");
    shop = await cluster.connect(undefined, 10_000, true, undefined, "shop");
  });
  after(async () => {
    await cluster?.close();
    await ports.release();
    rmSync(dir, { recursive: true });
  });

  it("lets a device use its one partition, with the access that it names", async () => {
    const [writer, reader] = [await grant(), await grant({ access: "read" })];
    expect((await send(writer, "PUT", key, "v")).status).to.equal(200);
    expect((await send(reader, "GET", key)).text).to.equal("v");
    expectError(await send(reader, "PUT", key, "w"), 403, "DENIED", "allows only reading");
    expectError(await send(writer, "GET", "partitions/shop:2/keys/k"), 403, "DENIED", 'only for partition "shop:1"');
    expectError(await send(reader, "DELETE", "partitions/shop:1/keys?all=true"), 403, "DENIED", "allows only reading");
    for (const op of ["get", "increment"]) {
      const ops = ["shop:2", "shop:1"].map((partition) => ({ partition, op, key: "n" }));
      expectError(await send(writer, "POST", "txn", { ops }), 403, "DENIED", 'only for partition "shop:1"');
    }
    const enqueued = await send(writer, "POST", "partitions/shop:1/messages?queue=mail", "v");
    expectError(enqueued, 403, "DENIED", "does not allow queues");
    for (const path of ["partitions", "status", "messages?queue=mail"])
      expect((await send(writer, "GET", path)).status, path).to.equal(403);
  });

  it("with a key prefix reaches no other key by a get, a check, a list, a watch or a description", async () => {
    const token = await grant({ keyPrefix: "é/" });
    const prefix = encodeURIComponent("é/");
    expect((await send(token, "PUT", `partitions/shop:1/keys/${prefix}a`, "v")).status).to.equal(200);
    expect((await send(token, "GET", `partitions/shop:1/keys?prefix=${prefix}`)).json.entries).to.have.length(1);
    const txn = { checks: [{ key: "k", revision: 1 }], ops: [{ op: "put", key: "é/b", value: "v" }] };
    const beyond = [
      ["GET", key],
      ["POST", "partitions/shop:1/txn", txn],
      ["GET", "partitions/shop:1/keys"],
      ["GET", `partitions/shop:1/keys?prefix=${encodeURIComponent("é")}`],
      ["GET", "partitions/shop:1/count"],
      ["DELETE", `partitions/shop:1/keys?start=${prefix}`],
      ["POST", "partitions/shop:1/txn", { checks: [{ start: "é/", count: 1, revision: 9 }] }],
      ["POST", "txn", { checks: [{ partition: "shop:1", key: "k", value: "v" }] }],
      ["GET", "partitions/shop:1/watch"],
      ["GET", "partitions/shop:1"],
    ];
    for (const request of beyond)
      expectError(await send(token, ...request), 403, "DENIED", 'keys that start with "é/"');
    expect((await send(token, "DELETE", `partitions/shop:1/keys?prefix=${prefix}`)).json.deleted).to.equal(1);
  });

  it("is not given beyond the granter's rights, and loses what the granter loses, also on an open watch", async () => {
    expect((await rejection(grant({ partition: "news" }))).message).to.include('no right to read partition "news"');
    await users.grant("shop", ["read"], "news");
    expect((await rejection(grant({ partition: "news" }))).message).to.include('no right to write partition "news"');
    const token = await grant({ partition: "news", access: "read" });
    const events = await watch(token, "partitions/news/watch");
    await events.take("ready");
    await users.revoke("shop", "news");
    expect((await events.take("failure"))[0].data.code).to.equal("DENIED");
    expectError(await send(token, "GET", "partitions/news/keys/k"), 403, "DENIED", "no right");
  });

  it("ends its watch when it expires, and not another device's", async () => {
    const staying = await watch(await grant(), "partitions/shop:1/watch");
    // On a slow machine a short token may expire before its watch has begun.
    let [token, ttlMs] = [undefined, 150];
    const ending = await until(async () =>
      watch((token = await grant({ ttlMs: (ttlMs *= 2) })), "partitions/shop:1/watch"),
    );
    const [{ data }] = await ending.take("failure");
    expect([data.code, data.message]).to.satisfy(([code, message]) => code === "DENIED" && message.includes("expired"));
    expectError(await send(token, "GET", key), 401, "DENIED", "the token expired at");
    await shop.partition("shop:1").put("later", "v");
    await staying.take("changes");
    staying.close();
  });

  it("is refused with the cause if it is altered, unsigned or another cluster's, also where no token is needed", async () => {
    const token = await grant({ access: "read" });
    const [head, body, signature] = token.split(".");
    const widened = base64({ ...partOf(token, 1), dpaxos: undefined });
    const other = await startCluster({ config });
    const foreign = await other.users.token("shop", { ttlMs: 600_000 }).finally(() => other.close());
    const faults = [
      [`${base64({ alg: "HS256", kid: { toString: 1 } })}.${body}.${signature}`, "signing key is retired, or unknown"],
      [`${head}.${widened}.${signature}`, "its signature does not match"],
      [`${head}.${body}.${signature.slice(0, -4)}`, "its signature does not match"],
      [`${head}.${body.slice(0, -9)}.${signature}`, "does not decode"],
      [`${head}.${body}`, "does not decode"],
      [`${base64({ alg: "none" })}.${body}.`, "is not signed"],
      [`${head}.${body}.`, "is not signed"],
      [`${base64({ ...partOf(token, 0), alg: "HS512" })}.${body}.${signature}`, "not signed with HS256"],
      [`${base64({ ...partOf(token, 0), kid: "99" })}.${body}.${signature}`, "signing key"],
      [foreign, "another cluster's"],
    ];
    for (const [text, cause] of faults) {
      expectError(await send(text, "GET", key), 401, "DENIED", cause);
      expect(lines.findLast(({ audit }) => audit === "refusal").cause).to.include(cause);
    }
    expect(JSON.stringify(lines)).to.not.include(signature).and.not.include(body);
  });

  it("of a user has that user's rights, and no operator's", async () => {
    await (await cluster.connect(undefined, 10_000)).partition("billing:1").put("k", "v");
    await shop.partition("shop:1").put("k", "v");
    const token = await users.token("shop", { ttlMs: 600_000 });
    expect((await send(token, "GET", "partitions")).json.partitions.map(({ name }) => name)).to.deep.equal(["shop:1"]);
    expectError(await send(token, "GET", "partitions/billing:1/keys/k"), 403, "DENIED", "no right");
    expectError(
      await send(token, "POST", "partitions/shop:1/move", { to: "local" }),
      403,
      "DENIED",
      "only an operator",
    );
  });

  it("outlasts a rotation of the keys, and ends with its watch when the old keys are dropped", async () => {
    const old = await grant();
    const events = await watch(old, "partitions/shop:1/watch");
    await users.rotateKeys();
    const fresh = await grant();
    expect(Number(partOf(fresh, 0).kid)).to.equal(Number(partOf(old, 0).kid) + 1);
    for (const token of [old, fresh]) expect((await send(token, "PUT", key, "v")).status).to.equal(200);
    await events.take("changes");
    await users.rotateKeys({ dropOld: true });
    expect((await events.take("failure"))[0].data.message).to.include("signing key is retired");
    for (const token of [old, fresh])
      expectError(await send(token, "GET", key), 401, "DENIED", "signing key is retired");
    expect((await send(await grant(), "GET", key)).status).to.equal(200);
  });

  it("is not made from bad options", async () => {
    const faults = [
      [{ access: "admin" }, "INVALID_ARGUMENT", 'access must be "read" or "write"'],
      [{ ttlMs: undefined }, "INVALID_ARGUMENT", "ttlMs must be a whole number"],
      [{ ttlMs: 86_400_001 }, "LIMIT_EXCEEDED", "which is a day"],
      [{ partition: "" }, "INVALID_ARGUMENT", "name is empty"],
      [{ keyPrefix: "" }, "INVALID_ARGUMENT", "keyPrefix is empty"],
      [{ prefix: "a/" }, "INVALID_ARGUMENT", 'and no "prefix"'],
    ];
    for (const [options, code, cause] of faults) {
      const error = await rejection(grant(options));
      expect([error.code, error.message.includes(cause)], error.message).to.deep.equal([code, true]);
    }
  });
});
