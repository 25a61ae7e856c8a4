import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { connect, InvalidArgumentError, UnavailableError } from "dpaxos";
import { startCluster } from "dpaxos/embedded";
import { sendFault } from "#dist/testbed/faults.js";
import { Testbed } from "#dist/testbed/testbed.js";
import { failure, textOf } from "../sdk/sdk.js";
import { sideBySide } from "../sdk/side-by-side.js";
import { claimPorts, until } from "../support/cluster.js";
import { readManifest, runCli, spawnCliWith } from "./dev-process.js";

const pair = { name: "pair", zones: { east: { nodes: 3 }, west: { nodes: 1 } }, rttMs: { east: { west: 20 } } };
const solo = { name: "solo", zones: { here: { nodes: 1 } } };

describe("dpaxos dev --embedded", () => {
  const closers = [];
  after(async () => {
    for (const closer of closers.reverse()) await closer();
  });

  /** A directory and ports, and `dev`, which starts the command on them and waits until it serves or has ended. */
  async function prepare(zones) {
    const root = mkdtempSync(join(tmpdir(), "dpaxos-"));
    const ports = await claimPorts();
    closers.push(() => rmSync(root, { recursive: true }), ports.release);
    const [zonesFile, dir, port] = [join(root, "zones.json"), join(root, "cluster"), ports.first];
    writeFileSync(zonesFile, JSON.stringify(zones));
    // No server is on this PATH, and nothing is fetched, as a cache cannot be made inside a file.
    const env = { PATH: root, XDG_CACHE_HOME: zonesFile };
    async function dev(...flags) {
      const run = spawnCliWith(env, "dev", "--zones", zonesFile, "--dir", dir, "--port", port, ...flags);
      closers.push(() => (run.child.kill(), run.ended));
      await until(() => run.output.stdout.includes("Ctrl-C") || run.child.exitCode !== null, { timeoutMs: 50_000 });
      return run;
    }
    return { zonesFile, dir, port, dev };
  }

  async function partitionAt(servers) {
    const client = await connect({ servers, timeoutMs: 30_000 });
    closers.push(() => client.close());
    return client.partition("user:42");
  }

  sideBySide({
    async "serves commands, programs and HTTP, takes the faults that it can, and stops at Ctrl-C"() {
      const { dir, port, dev } = await prepare(pair);
      const { child, output, ended } = await dev("--embedded");
      const { zones, nodes, embedded } = readManifest(dir);
      expect([embedded, zones.west.nats, nodes["west-1"].pid]).to.deep.equal([
        true,
        `nats://127.0.0.1:${port + 1}`,
        child.pid,
      ]);
      expect(output.stdout).to.include("4 nodes in 2 zones, embedded in this process.");
      expect(output.stdout).to.include(`The console is at ${nodes["east-1"].http}/\n`).and.not.include("failed");
      for (const { http } of Object.values(nodes)) expect((await fetch(`${http}/readyz`)).status).to.equal(200);

      const suggested = (command) => runCli(...new RegExp(`dpaxos (${command} .*)`).exec(output.stdout)[1].split(" "));
      const [put, status] = await Promise.all([suggested("put"), runCli("status", "--server", zones.east.nats)]);
      expect([put.status, status.status], put.stderr + status.stdout).to.deep.equal([0, 0]);
      const fromEast = await partitionAt(zones.east.nats);
      expect([await textOf(fromEast, "name"), (await fromEast.describe()).zone]).to.deep.equal(["Aiko", "west"]);
      const large = Buffer.alloc(2 ** 20, "\r\n");
      await fromEast.put("large", large);
      expect(large.equals((await fromEast.get("large")).value)).to.equal(true);

      const fault = (action, target) => sendFault(dir, { action, target });
      await fault("isolate", "west");
      await failure(fromEast.get("name", { timeoutMs: 200 }), UnavailableError);
      await fault("heal");
      expect(await suggested("fault")).to.include({ status: 0, stdout: "Killed west-1.\n" });
      expect(readManifest(dir).nodes["west-1"]).to.include({ pid: null, state: "stopped" });
      await failure(fromEast.get("name", { timeoutMs: 200 }), UnavailableError);
      await Promise.all([fault("start", "west-1"), fault("wipe", "east-3")]);
      expect(await textOf(fromEast, "name")).to.equal("Aiko");
      expect(readdirSync(nodes["east-3"].dataDir)).to.deep.equal([]);
      await failure(fault("pause", "east-1"), InvalidArgumentError, "cannot pause");
      await failure(fault("kill", "nats:east"), InvalidArgumentError, "no NATS server to kill");
      await failure(fault("kill", "north-1"), InvalidArgumentError, 'no node "north-1"');

      child.kill("SIGINT");
      const { status: exitStatus, stderr } = await ended;
      expect(exitStatus, stderr).to.equal(0);
      expect(existsSync(join(dir, "cluster.json"))).to.equal(false);
      const lastLine = readFileSync(join(dir, "logs", "east-1.log"), "utf8")
        .trim()
        .split("\n")
        .at(-1);
      expect(JSON.parse(lastLine)).to.include({ node: "east-1", level: "info", msg: "stopped" });
    },

    async "is what dev falls back to, on the directory of a cluster on NATS, which a program can then open"() {
      const { zonesFile, dir, port, dev } = await prepare(solo);
      const testbed = await Testbed.launch({ zonesFile, dir, port, delay: false });
      closers.push(() => testbed.stop());
      const partition = await partitionAt(testbed.natsUrl("here"));
      await partition.increment("n");
      await testbed.stop();

      const { child, output, ended } = await dev();
      expect(output.stderr).to.include("could not be fetched").and.include("Falling back to the embedded mode");
      expect((await partition.increment("n")).value).to.equal(2);
      await failure(startCluster({ config: solo, dir }), InvalidArgumentError, "is in use");
      child.kill("SIGKILL");
      await ended;
      await until(() => !existsSync(join(dir, "cluster.json")));

      const cluster = await startCluster({ config: zonesFile, dir });
      closers.push(() => cluster.close());
      await failure(sendFault(dir, { action: "heal" }), InvalidArgumentError, "inside a program");
      expect(await textOf((await cluster.connect()).partition("user:42"), "n")).to.equal("2");
    },

    async "is refused, and not fallen back to, with what needs a NATS server"() {
      const { dev } = await prepare(solo);
      const asked = await (await dev("--embedded", "--secure")).ended;
      expect([asked.status, asked.stderr]).to.match(/^2,dpaxos: --secure is about NATS servers/);
      const unasked = await (await dev("--nats-servers", "2")).ended;
      expect([unasked.status, unasked.stderr]).to.match(/^3,.*dpaxos: nats-server is not on the PATH/s);
    },
  });
});
