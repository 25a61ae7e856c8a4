import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { WebSocket } from "ws";
import { messageSchema } from "#dist/gateway/socket/messages.js";
import { routes } from "#dist/gateway/http/router.js";
import { subjects } from "#dist/wire/subjects.js";
import { requestTable } from "#dist/wire/request-table.js";
import { call } from "../gateway/raw-http.js";
import { connectRaw as connectRedis, portOf } from "../redis/raw-connection.js";
import { until } from "../support/cluster.js";
import { rejection } from "../testbed/rejection.js";
import { connectRaw, readJson } from "./raw.js";
import { redisSamples } from "./redis-samples.js";
import { isRefusal, requestTypes, sampleRequest, textIn } from "./request-samples.js";
import { startTenantCluster } from "./tenant-cluster.js";

const secret = "a secret value";

describe("two tenants of a secured cluster", () => {
  let cluster, operator, shop, theirs;
  const tokens = {};
  const connectAs = (user, options) =>
    until(() => cluster.connect("local", { ...cluster.optionsOf(user), ...options }));
  // What the leader knows of the other copies changes by itself.
  const describeTheirs = async () => ({ ...(await operator.partition("billing:1").describe()), copies: undefined });
  async function user(...words) {
    const { status, stdout, stderr } = await cluster.command(["user", ...words]);
    expect(status, stderr).to.equal(0);
    return stdout;
  }
  const namesListedBy = async (client) => {
    const names = [];
    for await (const { name } of client.partitions()) names.push(name);
    return names;
  };

  before(async () => {
    cluster = await startTenantCluster();
    operator = await cluster.connect();
    await Promise.all(["shop", "billing"].map((name) => user("grant", name, "Read, write,list,delete", `${name}:*`)));
    shop = await connectAs("shop");
    await (await connectAs("billing")).partition("billing:1").put("k", secret);
    await shop.partition("shop:1").put("k", "v");
    theirs = await describeTheirs();
    tokens["a user's token"] = (await user("token", "shop", "--ttl", "1h")).trim();
    tokens["a device's token"] = await shop.grant({ partition: "shop:1", access: "write", ttlMs: 600_000 });
  });
  after(() => cluster?.stop());

  describe("cannot reach each other's partitions over NATS", () => {
    const id = "shop.abcdefgh";
    let raw;
    before(async () => {
      const { servers, ca } = cluster.optionsOf("shop");
      raw = await connectRaw(servers, readJson(cluster.fileOf("shop")), ca);
    });
    after(() => raw?.connection.close());

    for (const type of requestTypes) {
      it(`with ${type}`, async () => {
        const { request, namesPartition } = sampleRequest(type, theirs);
        // Each type has an id of its own, so that no late answer is taken for another's.
        const own = `${id}${type.toLowerCase()}`;
        const subscription = raw.listen(subjects.reply(own, "*"));
        const answer = await raw.ask(subjects.request("client", theirs.leader, own), request);
        subscription.unsubscribe();
        if (namesPartition || requestTable[type].right === "operator")
          expect(isRefusal(answer), textIn(answer)).to.equal(true);
        else expect(textIn(answer)).to.not.include("billing");
        expect(await describeTheirs()).to.deep.equal(theirs);
      });
    }

    it("on the operators' subjects, or under the other's name", async () => {
      for (const subject of [
        subjects.request("admin", theirs.leader, id),
        subjects.request("client", theirs.leader, "billing.abcdefgh"),
      ]) {
        raw.connection.publish(subject, new Uint8Array(1));
        await raw.expectDenial("publish", subject);
      }
    });
  });

  describe("cannot reach each other's partitions over HTTP", () => {
    /** A body that the route takes, so that it is the right that is found lacking. */
    const bodies = { runTxn: { ops: [{ op: "put", key: "k", value: "w" }] }, putKey: "w" };
    const tokenRequest = (partition) => ({ partition, access: "read", ttlMs: 1000 });

    for (const { id, method, path, body, query } of routes) {
      const required = Object.entries(query.shape).filter(([, schema]) => !schema.safeParse(undefined).success);
      const search = new URLSearchParams(required.map(([name]) => [name, name === "delivery" ? "1.1.5.m" : "1"]));
      if ("all" in query.shape) search.set("all", "true");
      it(`with ${id}`, async () => {
        const url = cluster.testbed.httpUrl(["local-1", "local-2"].find((node) => node !== theirs.leader));
        for (const [kind, token] of Object.entries(tokens)) {
          const send = (partition) =>
            call(url, method, `${path.replace("{partition}", partition).replace(/\{\w+\}/g, "k")}?${search}`, {
              headers: { authorization: `Bearer ${token}` },
              body: body === "Grant" ? tokenRequest(partition) : body && (bodies[id] ?? {}),
            });
          const { status, text } = await send("billing:1");
          if (path.includes("{partition}") || body === "Grant") {
            expect(status, `${kind}: ${text}`).to.equal(403);
            expect((await send("billing:2")).text.replaceAll("billing:2", "billing:1")).to.equal(text);
          } else expect(text, kind).to.not.include("billing");
        }
        expect(await describeTheirs()).to.deep.equal(theirs);
      });
    }
  });

  describe("cannot reach each other's partitions over a WebSocket", () => {
    const fields = { txn: { ops: [{ op: "put", key: "k", value: "w" }] }, deleteRange: { all: true } };

    for (const { shape } of messageSchema.options.filter((option) => option.shape.partition)) {
      const type = shape.type.value;
      it(`with ${type}`, async () => {
        for (const token of Object.values(tokens)) {
          const socket = new WebSocket(`${cluster.testbed.httpUrl("local-1")}/v1/socket`);
          const send = async (message) => (
            socket.send(JSON.stringify(message)),
            JSON.parse((await once(socket, "message"))[0])
          );
          await once(socket, "open");
          expect(await send({ type: "hello", id: 1, token })).to.have.property("result");
          const { error } = await send({ type, id: 2, partition: "billing:1", ...fields[type] });
          const ofAbsent = await send({ type, id: 3, partition: "billing:2", ...fields[type] });
          socket.close();
          expect(error.code, error.message).to.equal("DENIED");
          expect(ofAbsent.error.message.replaceAll("billing:2", "billing:1")).to.equal(error.message);
        }
        expect(await describeTheirs()).to.deep.equal(theirs);
      });
    }
  });

  describe("cannot reach each other's partitions through the Redis port", () => {
    const connections = [];
    async function logIn(token) {
      const connection = await connectRedis(portOf(cluster.testbed.redisUrl("local-1")));
      connections.push(connection);
      if (token !== undefined) expect(await connection.call("AUTH", token)).to.equal("+OK");
      return connection;
    }
    afterEach(() => connections.splice(0).forEach((connection) => connection.close()));

    it("with any command that names a key or a channel", async () => {
      const ofAbsent = redisSamples("{billing:2}k");
      for (const [kind, token] of [...Object.entries(tokens), ["no token"]]) {
        const connection = await logIn(token);
        for (const [index, argv] of redisSamples("{billing:1}k").entries()) {
          const reply = await connection.call(...argv);
          expect(reply, `${kind}: ${argv.join(" ")}`).to.match(token ? /^-NOPERM / : /^-NOAUTH /);
          expect((await connection.call(...ofAbsent[index])).replaceAll("billing:2", "billing:1")).to.equal(reply);
        }
      }
      expect(await describeTheirs()).to.deep.equal(theirs);
    });

    it("beside a key of their own, or with a command on all keys", async () => {
      const script = [
        ...["MGET {shop:1}k {billing:1}k", "COPY {billing:1}k {shop:1}copy", "RENAME {shop:1}k {billing:1}k"],
        ...["RPUSH {shop:1}l k", "SORT {shop:1}l BY nosort GET {billing:1}*", "DEL {shop:1}l"],
        ...["MULTI", "GET {shop:1}k", "DEL {billing:1}k", "EXEC", "GET {shop:1}copy"],
        ...["KEYS *", "KEYS {billing:1}*", "SCAN 0", "RANDOMKEY", "CLIENT LIST", "FLUSHALL"],
      ];
      await logIn(readFileSync(join(cluster.testbed.dir, "security", "tokens", "operator"), "utf8").trim());
      for (const token of Object.values(tokens)) {
        const connection = await logIn(token);
        for (const line of script) {
          const reply = String(await connection.call(...line.split(" ")));
          expect(reply, line).to.not.include(secret).and.not.include("{billing").and.not.include("user=default");
        }
        expect(await connection.call("SET", "{shop:1}k", "v")).to.equal("+OK");
      }
      expect(await describeTheirs()).to.deep.equal(theirs);
    });
  });

  it("cannot lock, watch or move each other's partitions with the SDK", async () => {
    const partition = shop.partition("billing:1");
    for (const start of [() => partition.lock("l"), () => partition.watch().ready, () => partition.moveTo("local")])
      expect((await rejection(start())).code).to.equal("DENIED");
  });

  it("list and delete their own partitions, also with credentials that name no role", async () => {
    const { user: name, password } = readJson(cluster.fileOf("shop"));
    const unlabelled = await connectAs("shop", { credentials: { user: name, password } });
    for (const client of [shop, unlabelled]) {
      await client.partition("shop:2").put("k", "v");
      expect(await client.partition("shop:2").destroy()).to.deep.equal({ deleted: true });
      await until(async () => (await namesListedBy(client)).join() === "shop:1");
    }
  });

  it("are shown, limited and revoked by commands, which the audit log records", async () => {
    await user("limit", "shop", "--rate", "5000", "--partition-size", "1 KiB");
    await user("grant", "shop", "read", "news");
    expect(await user("list")).to.match(/^shop +news +read +5000 +1(\.0)? ?KiB/im);
    await until(
      async () => (await rejection(shop.partition("shop:1").put("k", "v".repeat(1024)))).code === "LIMIT_EXCEEDED",
    );
    const watch = await until(async () => {
      const started = shop.partition("news").watch();
      return (await started.ready, started);
    });
    const ended = rejection(watch.batches().next());
    await user("revoke", "shop", "news");
    expect((await ended).message).to.include('user "shop" has no right to use partition "news"');

    const logs = () =>
      cluster.testbed.config.zones[0].nodes.map((node) => readFileSync(cluster.testbed.logFile(node), "utf8")).join("");
    await until(() => /"audit":"action","user":"operator".*"changes":\["users"\],"users":\["shop"\]/.test(logs()));
    expect(logs()).to.include('"audit":"refusal","user":"shop"').and.not.include(secret).and.not.include("eyJ");
  });

  it("cannot be granted anything with bad words, or by themselves", async () => {
    const faults = [
      [["grant", "shop", "read,admin", "x"], 2, 'there is no right "admin"'],
      [["grant", "sh.op", "read", "x"], 2, "a user's name"],
      [["grant", "operator", "read", "x"], 2, "is the operator that runs this"],
      [["limit", "shop", "--partition-size", "10 potatoes"], 2, "must be a size"],
      [["revoke", "client", "x"], 1, "never had a grant"],
    ];
    for (const [words, expected, cause] of faults) {
      const { status, stderr } = await cluster.command(["user", ...words]);
      expect([status, stderr.includes(cause)], stderr).to.deep.equal([expected, true]);
    }
  });

  it("leave no signing key in a backup, the status or the list of members", async () => {
    const file = join(cluster.testbed.dir, "backup");
    const outputs = await Promise.all(
      [["backup", file], ["status"], ["member", "list"], ["user", "list"], ["upgrade", "status"]].map((words) =>
        cluster.command([...words, "--json"]),
      ),
    );
    for (const text of [...outputs.map(({ stdout }) => stdout), readFileSync(file, "latin1")]) {
      expect(text).to.not.equal("");
      expect(text).to.not.match(/signingKeys/);
    }
  });

  it("have nodes that report when their certificates end", async () => {
    const ends = ["nats/server.pem", "ca.pem"].map((file) =>
      Date.parse(new X509Certificate(readFileSync(join(cluster.testbed.dir, "security", file))).validTo),
    );
    expect((await operator.status()).nodes[0].certificates).to.have.deep.members([
      { kind: "nats", endsAtMs: ends[0] },
      { kind: "nats-ca", endsAtMs: ends[1] },
    ]);
    const metrics = await cluster.metrics("local-1");
    expect(metrics.sum("dpaxos_certificate_end_seconds", { certificate: "nats" })).to.equal(ends[0] / 1000);
  });

  describe("at last", () => {
    it("go on with a new password in their file, as the nodes do, without a restart", async () => {
      const [before, { pid }] = [readJson(cluster.fileOf("shop")), cluster.testbed.manifest().nodes["local-1"]];
      const renewed = [
        { name: "shop", role: "client" },
        { name: "peer", role: "peer" },
      ];
      await cluster.changeUsers(renewed, ["shop", "peer"]);
      await until(async () => (await rejection(cluster.connect("local", { credentials: before }))).code === "DENIED");
      await until(() => shop.partition("shop:1").put("k", "w", { timeoutMs: 2000 }));
      expect(cluster.testbed.manifest().nodes["local-1"].pid).to.equal(pid);
    });
  });
});
