import { spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import {
  chmodSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect as connectTls } from "node:tls";
import { inspect } from "node:util";
import { expect } from "chai";
import { runCommand } from "#dist/cli/run-command.js";
import { parseClusterFile } from "#dist/cluster/file/load.js";
import { connect } from "#dist/index.js";
import { loadAccess } from "#dist/security/access.js";
import { provision } from "#dist/security/provision.js";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { probe } from "#dist/testbed/processes/probe.js";
import { NatsBus } from "#dist/nats/bus.js";
import { subjects } from "#dist/wire/subjects.js";
import { dpaxos } from "../cli/dpaxos.js";
import { claimPorts, until } from "../support/cluster.js";
import { rejection } from "../testbed/rejection.js";
import { connectRaw, readJson } from "./raw.js";

const fileOf = (east, west) => ({
  name: "demo",
  zones: { east: { nodes: 1, nats: east }, ...(west && { west: { nodes: 1, nats: west } }) },
  ...(west && { rttMs: { east: { west: 20 } } }),
});
const configOf = (...servers) => parseClusterFile(Buffer.from(JSON.stringify(fileOf(...servers))), "zones.json");

describe("dpaxos secure", () => {
  let root;
  let count = 0;
  const freshDir = () => join(root, `secrets ${++count}`);
  const read = (...path) => readFileSync(join(...path), "utf8");
  const east = ["tls://a.east.example", "10.0.0.2:4222"];
  before(() => (root = mkdtempSync(join(tmpdir(), "dpaxos-"))));
  after(() => rmSync(root, { recursive: true }));

  it("writes through a symbolic link, which stays, and refuses one to a device", async () => {
    const [dir, kept] = [freshDir(), join(root, "kept.pem")];
    mkdirSync(dir);
    symlinkSync(kept, join(dir, "ca.pem"));
    await provision(configOf(east), dir);
    expect([readlinkSync(join(dir, "ca.pem")), read(kept)]).to.deep.equal([kept, read(dir, "nats/ca.pem")]);
    const other = freshDir();
    mkdirSync(other);
    symlinkSync("/dev/null", join(other, "ca-key.pem"));
    expect((await provision(configOf(east), other).catch((error) => error)).message).to.include("but a device");
  });

  it("keeps secrets from other users, and changes nothing when it runs again", async () => {
    const dir = freshDir();
    await provision(configOf(east), dir, { hosts: ["*.lb.example"], natsDir: "/etc/nats" });
    chmodSync(join(dir, "ca-key.pem"), 0o644);
    expect((await provision(configOf(east), dir)).changed).to.deep.equal([]);
    const open = readdirSync(dir, { recursive: true }).filter((file) => statSync(join(dir, file)).mode & 0o077);
    const inNats = ["ca.pem", "server.pem", "tls.conf", "east.1.conf", "east.2.conf"].map((file) => `nats/${file}`);
    expect(open).to.have.members(["ca.pem", ...inNats]);
    expect(read(dir, "nats/tls.conf")).to.include('"/etc/nats/server-key.pem"');
    expect(read(dir, "nats/security.conf")).to.not.include(readJson(join(dir, "credentials/peer.json")).password);
  });

  it("adds a zone, a user and a host, and leaves the other secrets as they are", async () => {
    const dir = freshDir();
    await provision(configOf(east), dir);
    const additions = { add: [{ name: "shop", role: "client" }], hosts: ["*.lb.example"] };
    const { changed } = await provision(configOf(east, ["[2001:db8::1]:4222"]), dir, additions);
    const inNats = ["server.pem", "security.conf", "east.1.conf", "east.2.conf", "west.1.conf"];
    expect(changed).to.have.members(["credentials/shop.json", "state.json", ...inNats.map((file) => `nats/${file}`)]);
    const certificate = new X509Certificate(read(dir, "nats/server.pem"));
    expect(certificate.checkIssued(new X509Certificate(read(dir, "ca.pem")))).to.equal(true);
    for (const host of ["a.east.example", "x.lb.example"]) expect(certificate.checkHost(host)).to.be.a("string");
    for (const ip of ["10.0.0.2", "2001:db8::1", "::1"]) expect(certificate.checkIP(ip)).to.equal(ip);
    expect((await provision(configOf(east), dir)).changed).to.include("nats/west.1.conf");
  });

  it("passes from one CA to the next while both are trusted", async () => {
    const [dir, next] = [freshDir(), freshDir()];
    for (const each of [dir, next]) await provision(configOf(east), each);
    writeFileSync(join(dir, "ca.pem"), read(dir, "ca.pem") + read(next, "ca.pem"));
    expect((await provision(configOf(east), dir)).changed).to.deep.equal(["nats/ca.pem"]);
    writeFileSync(join(dir, "ca-key.pem"), read(next, "ca-key.pem"));
    expect((await provision(configOf(east), dir)).changed).to.deep.equal(["nats/server.pem"]);
    const { publicKey } = new X509Certificate(read(next, "ca.pem"));
    expect(new X509Certificate(read(dir, "nats/server.pem")).verify(publicKey)).to.equal(true);
  });

  it("refuses bad input, and then has changed nothing", async () => {
    const dir = freshDir();
    await provision(configOf(east), dir);
    const mistakes = [
      [{ add: [{ name: "a.b", role: "client" }] }, "a user needs a name"],
      [{ add: [{ name: "client", role: "operator" }] }, "exists already, with the role client"],
      [{ revoke: ["shop"] }, 'there is no user "shop"'],
      [{ revoke: ["peer"] }, "would leave the nodes without a user"],
      [{ hosts: ["a.example:4222"] }, "with no port"],
      [{ natsDir: "nats" }, "must be an absolute path"],
      [{ portStep: 16_000 }, "past 65535"],
      [{}, "which is the route port of east.1 too", configOf(["a:4222", "a:6222"])],
      [{}, 'holds the secrets of cluster "demo"', { ...configOf(east), name: "other" }],
    ];
    for (const [options, cause, config = configOf(east)] of mistakes) {
      expect((await rejection(provision(config, dir, options))).message).to.include(cause);
    }
    expect((await provision(configOf(east), dir)).changed).to.deep.equal([]);
    rmSync(join(dir, "ca-key.pem"));
    expect((await rejection(provision(configOf(east), dir))).message).to.include("are missing, damaged or no pair");
  });

  it("has no error repeat a secret that was given in the wrong place", async () => {
    const broken = join(root, "broken.json");
    writeFileSync(broken, '{ "user": "a", "password": hunter2 }');
    const refusals = [
      [() => loadAccess({ credentials: broken }), "is not a credentials file"],
      [() => loadAccess({ credentials: "hunter2" }), "give its path"],
      [() => loadAccess({ credentials: '{"user":"a","password":"hunter2.x"}' }), "give its path"],
      [() => loadAccess({ credentials: { user: "a b", password: "hunter2" } }), "credentials must be"],
      [() => loadAccess({ credentials: join(root, "none.json") }), "none.json: there is no such file"],
      [() => loadAccess({ ca: broken }), "holds no sound certificate"],
      [() => connect({ servers: "nats://a:hunter2/@" }), "each server must be a URL"],
      [() => configOf(["nats://a:hunter2@host"]), "must not hold a user or a password"],
      [() => runCommand(["status", "--server", "nats://a:hunter2@host:x"]), "must not hold a user or a password"],
      [() => runCommand(["secure", "--zones", broken, "--dir", root, "nats://a:hunter2@host"]), "Unknown argument"],
    ];
    for (const [call, cause] of refusals) {
      const error = await rejection((async () => call())());
      expect(inspect(error)).to.include(cause).and.not.include("hunter2");
    }
  });

  describe("writes a configuration on which real servers", () => {
    const portStep = 10;
    const servers = [];
    let dir;
    let ports;
    let urls;
    const config = () => configOf(urls.slice(0, 2), urls.slice(2));
    const credentialsOf = (user) => readJson(join(dir, "credentials", `${user}.json`));

    before(async () => {
      dir = freshDir();
      ports = await claimPorts();
      urls = [`127.0.0.1:${ports.first}`, `127.0.0.1:${ports.first + 1}`, `localhost:${ports.first + 2}`];
      const zonesFile = join(root, "zones.json");
      writeFileSync(zonesFile, JSON.stringify(fileOf(urls.slice(0, 2), urls.slice(2))));
      const words = ["secure", "--zones", zonesFile, "--dir", dir, "--port-step", String(portStep), "--client", "shop"];
      const { stdout, stderr } = await dpaxos([...words, "--json"]);
      expect(stderr).to.equal("");
      const binary = await findNatsServer({});
      for (const { file } of JSON.parse(stdout).servers) {
        const child = spawn(binary, ["-c", join(dir, file)], { stdio: "ignore" });
        servers.push({ child, ended: once(child, "close") });
      }
      await until(() => probe(ports.first + 4 * portStep, "/healthz"));
    });

    after(async () => {
      for (const { child } of servers) child.kill("SIGKILL");
      await Promise.all(servers.map(({ ended }) => ended));
      await ports.release();
    });

    it("carry messages over routes and gateways", async () => {
      const enter = (url) => until(() => connectRaw(url, credentialsOf("peer"), join(dir, "ca.pem")));
      const [sender, ...receivers] = await Promise.all(urls.map(enter));
      for (const receiver of receivers) receiver.listen(subjects.peerAll("*"));
      await until(() => {
        sender.connection.publish(subjects.peerAll("east-1"), "hello");
        return receivers.every(({ heard }) => heard.length > 0);
      });
      expect(receivers.map(({ heard }) => heard[0].string())).to.deep.equal(["hello", "hello"]);
      await Promise.all([sender, ...receivers].map(({ connection }) => connection.close()));
    });

    it("admit no gateway without a certificate", async () => {
      const socket = connectTls({ host: "127.0.0.1", port: ports.first + 3 * portStep, ca: read(dir, "ca.pem") });
      const [error] = await once(socket.resume(), "error");
      expect(error.code).to.match(/ALERT_(BAD_CERTIFICATE|CERTIFICATE_REQUIRED)/);
    });

    it("take up a new user and throw a revoked one out, at a reload", async () => {
      const open = (user) => {
        const access = loadAccess({ credentials: credentialsOf(user), ca: join(dir, "ca.pem") });
        return NatsBus.connect({ servers: [urls[0]], name: "test", timeoutMs: 5000, ...access });
      };
      const buses = await Promise.all([open("shop"), open("client")]);
      try {
        await provision(config(), dir, { revoke: ["shop"], add: [{ name: "till", role: "client" }] });
        servers[0].child.kill("SIGHUP");
        await until(() => buses[0].problem?.code === "DENIED");
        buses.push(await open("till"));
        expect(buses.map(({ connected }) => connected)).to.deep.equal([false, true, true]);
      } finally {
        await Promise.all(buses.map((bus) => bus.close()));
      }
    });
  });
});
