import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect } from "chai";
import { devAccess, linkDevCluster, serversInSameZone } from "#dist/cli/connection/dev-cluster.js";
import { connect } from "#dist/index.js";
import { createAuthority, createKey } from "#dist/security/certificates.js";
import { sendFault } from "#dist/testbed/faults.js";
import { subjects } from "#dist/wire/subjects.js";
import { dpaxos, expectRefusal } from "../cli/dpaxos.js";
import { expectExactCount, keepIncrementing } from "../system/load.js";
import { pidsOf, readManifest } from "../testbed/dev-process.js";
import { rejection } from "../testbed/rejection.js";
import { readJson } from "./raw.js";
import { useSecureDev } from "./secure-dev.js";

describe("a secured cluster with three NATS servers in a zone", () => {
  const dev = useSecureDev();
  const passwordOf = (role) => readJson(dev.files[role]).password;
  const fault = (action, target) => sendFault(dev.dir, { action, target });

  const tokenOf = (role) => readFileSync(join(dev.dir, "security/tokens", role), "utf8").trim();

  /** With a deadline past the test's own, only a refusal can end the call. */
  const patient = { timeoutMs: 600_000 };
  async function expectDenied(call, cause) {
    const error = await rejection(call);
    expect(error.code, error.message).to.equal("DENIED");
    expect(error.message).to.include(cause);
    expect(inspect(error, { depth: null }))
      .to.not.include("guess")
      .and.not.include(passwordOf("client"));
  }

  describe("refuses, with the cause,", () => {
    const attempt = (change) => connect({ ...dev.options("client"), ...patient, ...change });

    it("no credentials", () => expectDenied(attempt({ credentials: undefined }), "asks for credentials"));

    it("a wrong password, also in a URL", async () => {
      await expectDenied(attempt({ credentials: { user: "client", password: "guess" } }), "the password is wrong");
      const servers = dev.servers()[0].replace("//", "//client:guess@");
      await expectDenied(attempt({ servers, credentials: undefined }), "the password is wrong");
    });

    it("a wrong CA, and none", async () => {
      await expectDenied(attempt({ ca: await createAuthority("other", createKey()) }), "the given CA has not signed");
      await expectDenied(attempt({ ca: undefined, credentials: undefined }), "give the cluster's CA and credentials");
    });

    it("a server without TLS, which hears no password", async () => {
      let heard = "";
      const server = createServer((socket) => {
        socket.on("data", (chunk) => (heard += chunk)).on("error", () => undefined);
        socket.write('INFO {"proto":1,"version":"2.10.0","auth_required":true,"max_payload":1048576}\r\n');
      });
      const port = dev.ports.first + 199;
      await once(server.listen(port, "127.0.0.1"), "listening");
      try {
        await expectDenied(attempt({ servers: `127.0.0.1:${port}`, ca: undefined }), "offers no TLS");
        await expectDenied(connect({ servers: `tls://127.0.0.1:${port}` }), "offers no TLS");
      } finally {
        await once(server.close(), "close");
      }
      expect(heard).to.equal("");
    });

    it("a peer's credentials in a client", () =>
      expectDenied(attempt({ credentials: dev.files.peer }), "use a client's or an operator's"));

    it("a client's credentials in a node", async () => {
      const unlabelled = join(dev.root, "unlabelled.json");
      writeFileSync(unlabelled, JSON.stringify({ user: "client", password: passwordOf("client") }));
      const node = ["node", "--zones", dev.zonesFile, "--name", "east-1", "--data", join(dev.root, "data")];
      const run = (file) => dpaxos([...node, "--nats", dev.servers()[0], "--ca", dev.files.ca, "--credentials", file]);
      const [early, late] = await Promise.all([run(dev.files.client), run(unlabelled)]);
      expectRefusal(early, 3, "a node needs a peer's credentials");
      expectRefusal(late, 3, 'refuses user "client.answers"');
    });
  });

  it("keeps its roles over HTTP, also on loopback", async () => {
    const statusOf = async (path, role) => {
      const headers = role ? { authorization: `Bearer ${tokenOf(role)}` } : {};
      return (await fetch(`${readManifest(dev.dir).nodes["east-1"].http}/v1/${path}`, { headers })).status;
    };
    const statusesOf = (path) => Promise.all([undefined, "client", "operator"].map((role) => statusOf(path, role)));
    expect(await statusesOf("partitions/web/keys")).to.deep.equal([401, 200, 200]);
    expect(await statusesOf("partitions")).to.deep.equal([401, 403, 200]);
    expect(statSync(join(dev.dir, "security/tokens/operator")).mode & 0o777).to.equal(0o600);
  });

  describe("lets a client", () => {
    const id = "client.abcdefgh";

    it("read and write across zones", async () => {
      const [east, west] = await Promise.all([dev.connect("client"), dev.connect("client", "west")]);
      expect(await east.partition("empty").create()).to.deep.equal({ created: true });
      await east.partition("shop").put("tea", "green");
      expect((await west.partition("shop").get("tea")).text()).to.equal("green");
      expect((await west.status()).nodes.map(({ state }) => state)).to.deep.equal(["up", "up", "up", "up"]);
    });

    it("run none of an operator's calls, which an operator may", async () => {
      const calls = [
        (client) => client.partition("ruled").create({ reads: "quorum" }),
        (client) => client.partition("kept").update({ reads: "quorum" }),
        (client) => client.partition("kept").moveTo("east"),
        (client) => client.partition("kept").handoff("east-1"),
        (client) => client.partition("kept").elect("east-2"),
        (client) => client.partition("kept").moveLeaderZone("east"),
        (client) => client.partition("kept").collect(),
        (client) => client.partition("kept").verify(),
        (client) => client.partitions().next(),
        (client) => client.partition("kept").destroy(),
      ];
      const [client, operator] = await Promise.all([dev.connect("client", "east", patient), dev.connect("operator")]);
      await client.partition("kept").put("k", "v");
      for (const call of calls) await expectDenied(call(client), "only an operator may");
      expect((await client.partition("kept").get("k")).text()).to.equal("v");
      expect(await client.partition("ruled").describe()).to.equal(undefined);
      for (const call of calls) await call(operator);
      expect(await client.partition("kept").describe()).to.equal(undefined);
    });

    it("send no operator's request on its own subjects either", async () => {
      const raw = await dev.raw("client");
      raw.listen(subjects.reply(id, "*"));
      const create = { type: "locate", name: "sly", stale: false, doubt: false, create: { nodeFailures: 0 } };
      const destroy = { type: "destroy", partition: 1, sequence: 1, stamp: Date.now(), released: 0 };
      for (const request of [create, destroy, { type: "init", genesis: null }]) {
        expect(await raw.ask(subjects.request("client", "east-1", id), request)).to.include({ code: "DENIED" });
      }
    });

    it("neither publish to the peers, nor answer as a node, nor act under another user's id", async () => {
      const raw = await dev.raw("client");
      const closed = [
        subjects.peer("east-1", "east-2"),
        subjects.peerZone("east", "east-2"),
        subjects.peerAll("east-2"),
        subjects.reply("operator.abcdefgh", "east-1"),
        subjects.request("admin", "east-1", id),
        subjects.request("client", "east-1", "operator.abcdefgh"),
        subjects.request("client", "east-1", `${id}.operator.abcdefgh`),
        subjects.request("client", "east-1", "_.abcdefgh"),
      ];
      for (const subject of closed) raw.connection.publish(subject);
      await Promise.all(closed.map((subject) => raw.expectDenial("publish", subject)));
      expect(raw.denied).to.have.length(closed.length);
    });

    it("hear neither the peers, nor another user's requests or replies, by any wildcard", async () => {
      const [raw, other] = await Promise.all([dev.raw("client"), dev.connect("operator")]);
      const closed = [
        ...[">", "dpaxos.>", "*.*.*.*.*", "*.*.*.*.*.*", "dpaxos.peer.>", subjects.peer("east-1", "*")],
        ...["dpaxos.reply.>", subjects.reply("*.*", "*"), subjects.reply("operator.*", "*"), subjects.peerAll("*")],
        subjects.request("client", "east-1", "*.*"),
      ];
      for (const subject of closed) raw.listen(subject);
      raw.listen(subjects.anyNode("*.*"), "nodes");
      raw.listen(subjects.reply("client.*", "*"));
      await Promise.all(
        [...closed, subjects.anyNode("*.*")].map((subject) => raw.expectDenial("subscription", subject)),
      );
      await other.partition("shop").put("private", "v");
      await raw.connection.flush();
      expect(raw.heard).to.deep.equal([]);
    });

    it("make no node answer into the peer subjects", async () => {
      const [raw, peer, answering] = await Promise.all([
        dev.raw("client"),
        dev.raw("peer"),
        dev.raw("peer", { user: "peer.answers" }),
      ]);
      const reply = subjects.peer("nobody", "east-1");
      peer.listen(reply);
      await peer.connection.flush();
      raw.listen(subjects.reply(id, "*"));
      const answer = await raw.ask(subjects.request("client", "east-1", id), { type: "ping" }, { reply });
      expect(answer).to.deep.equal({ type: "pong" });
      // Nor could it, as the user that it answers with.
      answering.connection.publish(reply);
      await answering.expectDenial("publish", reply);
      await peer.connection.flush();
      expect(peer.heard).to.deep.equal([]);
    });
  });

  describe("serves commands", () => {
    it("with files in flags or variables, and denies an operator's to a client", async () => {
      const env = {
        DPAXOS_SERVER: dev.servers().join(),
        DPAXOS_CREDENTIALS: dev.files.client,
        DPAXOS_CA: dev.files.ca,
      };
      const init = ["init", "--zones", dev.zonesFile, "--timeout", "10m"];
      const [put, denied, allowed] = await Promise.all([
        dpaxos(["put", "shop", "k", "v"], { env }),
        dpaxos(init, { env }),
        dpaxos([...init, "--credentials", dev.files.operator], { env }),
      ]);
      expect(put).to.include({ status: 0 });
      expectRefusal(denied, 3, "only an operator may");
      expect(allowed.stdout).to.include("already initialized");
    });

    it("that find the operator's credentials and the servers from any directory", () => {
      const cluster = {
        firstPort: dev.ports.first,
        manifestPath: "none.json",
        linkPath: join(dev.root, "cache", "link"),
      };
      expect(devAccess(cluster)).to.deep.equal({});
      linkDevCluster(cluster, join(dev.dir, "cluster.json"));
      expect(devAccess(cluster)).to.deep.equal({ credentials: dev.files.operator, ca: dev.files.ca });
      expect(serversInSameZone(cluster, dev.servers("west")[0])).to.deep.equal(dev.servers("west"));
      expect(devAccess({ ...cluster, firstPort: dev.ports.first + 50 })).to.deep.equal({});
    });
  });

  describe("under faults", () => {
    /** Increments a partition of the east from both zones while `work` runs, within the default deadline. */
    async function underLoad(name, work) {
      const clients = await Promise.all(["east", "east", "east", "west"].map((zone) => dev.connect("client", zone)));
      await clients[0].partition(name).create();
      const partitions = clients.map((client) => client.partition(name));
      const load = keepIncrementing(partitions.map((each) => ({ increment: (key) => each.increment(key) })));
      const everyoneIsServed = () => Promise.all(partitions.map((partition) => partition.put("probe", "")));
      try {
        await load.progress();
        await work(() => everyoneIsServed().then(() => load.progress()));
      } finally {
        await load.stop();
      }
      await expectExactCount(partitions[0], load.values);
    }

    it("loses the messages on a cut link, which the proxies read through TLS", async () => {
      const shop = (await dev.connect("client", "west")).partition("shop");
      await sendFault(dev.dir, { action: "cut", from: "west", to: "east", oneWay: true });
      expect((await rejection(shop.get("tea", { timeoutMs: 200 }))).code).to.equal("UNAVAILABLE");
      await sendFault(dev.dir, { action: "heal" });
      expect((await shop.get("tea")).text()).to.equal("green");
    });

    it("moves a client on from a server that hangs, and lets a command pass it by and end", async () => {
      const [hung, spare] = dev.servers("west");
      // While the spare stands still, the client can only settle on the other.
      await fault("pause", "nats:west.2");
      const client = await dev.connect("client", "west", { servers: [hung, spare] });
      await fault("resume", "nats:west.2");
      await client.partition("near").put("k", "v");
      await fault("pause", "nats:west.1");
      try {
        const access = ["--credentials", dev.files.client, "--ca", dev.files.ca];
        const [sum, command] = await Promise.all([
          client.partition("near").increment("n"),
          dpaxos(["get", "near", "k", "--server", `${hung},${spare}`, ...access]),
        ]);
        expect(sum.value).to.equal(1);
        expect(command).to.include({ status: 0, stdout: "v" });
      } finally {
        await fault("resume", "nats:west.1");
      }
    });

    it("fails no request when one of a zone's servers is killed, nor when a second is", () =>
      underLoad("killed", async (served) => {
        for (const server of ["nats:east.1", "nats:east.2"]) {
          await fault("kill", server);
          await served();
        }
        await fault("start", "nats:east");
        expect(readManifest(dev.dir).zones.east.servers.map(({ state }) => state)).to.not.include("stopped");
        await served();
      }));

    it("names the servers when a fault names another", async () => {
      expect((await rejection(fault("kill", "nats:east.4"))).message).to.include("the servers are nats:east.1, ");
    });
  });

  describe("afterwards", () => {
    it("shows no secret in its output, logs, metrics or processes' arguments", async () => {
      const manifest = readManifest(dev.dir);
      const logs = readdirSync(join(dev.dir, "logs")).map((name) => readFileSync(join(dev.dir, "logs", name), "utf8"));
      const metrics = await Promise.all(
        Object.values(manifest.nodes).map(async ({ http }) => (await fetch(`${http}/metrics`)).text()),
      );
      const commandLines = pidsOf(manifest).map((pid) =>
        process.platform === "linux" ? readFileSync(`/proc/${pid}/cmdline`) : execFileSync("ps", ["-wwp", String(pid)]),
      );
      const all = [...logs, ...metrics, ...commandLines, JSON.stringify([manifest, dev.process.output])].join("\n");
      expect(all).to.include("--credentials").and.include("NATS is lost").and.not.include("PRIVATE KEY");
      for (const role of ["peer", "client", "operator"]) expect(all.includes(passwordOf(role)), role).to.equal(false);
      for (const role of ["client", "operator"]) expect(all.includes(tokenOf(role)), role).to.equal(false);
      expect(all.includes("guess")).to.equal(false);
    });
  });
});
