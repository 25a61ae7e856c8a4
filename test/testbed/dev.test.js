import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { connect } from "#dist/index.js";
import { claimPorts, until } from "../support/cluster.js";
import { isAlive, pidsOf, readManifest, runCli, spawnCli } from "./dev-process.js";
import { rejection } from "./rejection.js";

const zones = { name: "pair", zones: { east: { nodes: 3 }, west: { nodes: 1 } }, rttMs: { east: { west: 20 } } };

function expectRefusal({ status, stdout, stderr }, wantedStatus, words) {
  expect(stderr).to.match(/^dpaxos: [^\n]+\n$/);
  expect(stderr).to.include(words);
  expect({ status, stdout }).to.deep.equal({ status: wantedStatus, stdout: "" });
}

// The tests share one cluster and depend on their order, because a cluster takes seconds to start.
describe("dpaxos dev and dpaxos fault", () => {
  let root;
  let dir;
  let ports;
  let dev;

  const devArguments = (file = "zones.json") => [
    "dev",
    "--zones",
    join(root, file),
    "--dir",
    dir,
    "--port",
    ports.first,
  ];
  const node = (name) => readManifest(dir).nodes[name];

  async function startDev(...flags) {
    dev = spawnCli(...devArguments(), ...flags);
    const settled = () => dev.output.stdout.includes("Ctrl-C") || dev.child.exitCode !== null;
    await until(settled, { timeoutMs: 55_000, what: "dev to serve" });
    expect(dev.child.exitCode, dev.output.stderr).to.equal(null);
  }

  async function fault(...words) {
    const { status, stderr } = await runCli("fault", ...words, "--dir", dir);
    expect(status, stderr).to.equal(0);
  }

  async function inZone(zone, work) {
    const client = await connect({ servers: readManifest(dir).zones[zone].nats, zone, timeoutMs: 20_000 });
    try {
      return await work(client.partition("kept"));
    } finally {
      await client.close();
    }
  }

  before(async () => {
    root = mkdtempSync(join(tmpdir(), "dpaxos-"));
    dir = join(root, "a cluster");
    ports = await claimPorts();
    writeFileSync(join(root, "zones.json"), JSON.stringify(zones));
    writeFileSync(join(root, "other.json"), JSON.stringify({ ...zones, name: "other" }));
    await startDev();
  });

  after(async () => {
    dev?.child.kill();
    await dev?.ended;
    await ports.release();
    rmSync(root, { recursive: true });
  });

  it("shows each zone with the time of a write, and commands that work", async () => {
    const { stdout } = dev.output;
    expect(stdout).to.match(new RegExp(`east +3 +nats://127.0.0.1:${ports.first} +[\\d.]+ ms`));
    expect(stdout).to.match(new RegExp(`west +1 +nats://127.0.0.1:${ports.first + 1} +[\\d.]+ ms`));
    const suggested = (command) => new RegExp(`dpaxos (${command} .*)`).exec(stdout)[1].split(" ");
    expect(await runCli(...suggested("put"))).to.include({ status: 0 });
    expect(await runCli(...suggested("get"))).to.include({ status: 0, stdout: "Aiko" });
    expect(stdout)
      .to.include(`--dir '${dir}'`)
      .and.include(`The console is at ${node("east-1").http}/\n`);
  });

  it("lists its servers and nodes in cluster.json", async () => {
    const manifest = readManifest(dir);
    expect(manifest.nodes).to.have.keys("east-1", "east-2", "east-3", "west-1");
    expect(manifest.nodes["west-1"]).to.include({ zone: "west", dataDir: join(dir, "data", "west-1") });
    expect(pidsOf(manifest).filter(isAlive)).to.have.length(6);
    for (const { http } of Object.values(manifest.nodes)) expect((await fetch(`${http}/readyz`)).status).to.equal(200);
  });

  it("refuses a directory that is in use, and leaves its owner alone", async () => {
    expectRefusal(await runCli(...devArguments()), 2, "is in use by another dpaxos dev");
    expect(pidsOf(readManifest(dir)).filter(isAlive)).to.have.length(6);
  });

  it("keeps a zone from another until the cut heals", async () => {
    await inZone("east", (kept) => kept.put("key", "value"));
    await inZone("west", async (kept) => {
      await fault("cut", "west", "east", "--one-way");
      expect((await rejection(kept.get("key", { timeoutMs: 300 }))).code).to.equal("UNAVAILABLE");
      await fault("heal");
      expect((await kept.get("key")).text()).to.equal("value");
    });
  });

  it("kills, starts, pauses and resumes a node, and keeps cluster.json current", async () => {
    const { pid, http } = node("east-2");
    await fault("kill", "east-2");
    expect(isAlive(pid)).to.equal(false);
    expect(node("east-2")).to.include({ pid: null, state: "stopped" });
    await fault("start", "east-2");
    expect(isAlive(node("east-2").pid)).to.equal(true);
    await fault("pause", "east-2");
    const silence = await rejection(fetch(`${http}/healthz`, { signal: AbortSignal.timeout(100) }));
    expect(silence.name).to.equal("TimeoutError");
    await fault("resume", "east-2");
    expect((await fetch(`${http}/healthz`)).status).to.equal(200);
  });

  it("refuses a fault on a node that it does not have", async () => {
    expectRefusal(await runCli("fault", "kill", "north-1", "--dir", dir), 2, 'there is no node "north-1"');
  });

  it("reports a node that exits unexpectedly, and does not restart it", async () => {
    process.kill(node("east-3").pid, "SIGKILL");
    await until(() => dev.output.stderr.includes("east-3 was ended by SIGKILL") && node("east-3").pid === null);
    expect(node("east-3").state).to.equal("stopped");
  });

  it("empties a wiped node's directory", async () => {
    expect(readdirSync(node("east-3").dataDir)).to.not.deep.equal([]);
    await fault("wipe", "east-3");
    expect(readdirSync(node("east-3").dataDir)).to.deep.equal([]);
  });

  it("leaves no process behind after Ctrl-C, not even a paused one", async () => {
    await fault("pause", "west-1");
    const pids = pidsOf(readManifest(dir));
    dev.child.kill("SIGINT");
    expect((await dev.ended).status).to.equal(0);
    expect(pids.filter(isAlive)).to.deep.equal([]);
    expect(existsSync(join(dir, "cluster.json"))).to.equal(false);
  });

  it("refuses the directory of another cluster", async () => {
    expectRefusal(await runCli(...devArguments("other.json")), 2, 'holds the data of another cluster ("pair"');
  });

  it("finds the data at the next start, and names the node that has lost its own", async () => {
    await startDev("--no-delay");
    expect(dev.output.stdout).to.include("dpaxos member replace east-3").and.not.include("failed");
    expect((await inZone("west", (kept) => kept.get("key"))).text()).to.equal("value");
  });

  it("has no links to cut with --no-delay", async () => {
    expectRefusal(await runCli("fault", "isolate", "east", "--dir", dir), 2, "--no-delay");
  });

  it("leaves no process behind after kill -9, not even a paused one", async () => {
    await fault("pause", "east-1");
    const pids = pidsOf(readManifest(dir));
    dev.child.kill("SIGKILL");
    await until(() => !pids.some(isAlive));
    expect(existsSync(join(dir, "cluster.json"))).to.equal(false);
    expectRefusal(await runCli("fault", "heal", "--dir", dir), 3, "no cluster is running");
  });

  it("refuses a port that is in use", async () => {
    const portHolder = createServer();
    await until(() => once(portHolder.listen(ports.first + 1, "127.0.0.1"), "listening"));
    const result = await runCli(...devArguments()).finally(() => portHolder.close());
    expectRefusal(result, 2, `port ${ports.first + 1} on 127.0.0.1 is in use`);
  });
});
