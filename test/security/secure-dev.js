import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { connect } from "#dist/index.js";
import { claimPorts, until } from "../support/cluster.js";
import { readManifest, spawnCli } from "../testbed/dev-process.js";
import { connectRaw, readJson } from "./raw.js";

const zones = {
  name: "locked",
  zones: { east: { nodes: 3 }, west: { nodes: 1 } },
  rttMs: { east: { west: 20 } },
  partitions: [{ match: "*", placement: "manual" }],
};

/** For a `describe`: `dpaxos dev --secure`, with delayed links and three NATS servers in each of two zones. */
export function useSecureDev() {
  const opened = [];
  const dev = {
    servers: (zone = "east") => readManifest(dev.dir).zones[zone].servers.map(({ nats }) => nats),
    options: (role, zone = "east") => ({
      servers: dev.servers(zone),
      zone,
      credentials: dev.files[role],
      ca: dev.files.ca,
    }),
    async connect(role, zone, options) {
      const client = await connect({ ...dev.options(role, zone), ...options });
      opened.push(client);
      return client;
    },
    async raw(role, change = {}) {
      const raw = await connectRaw(dev.servers()[0], { ...readJson(dev.files[role]), ...change }, dev.files.ca);
      opened.push(raw.connection);
      return raw;
    },
  };

  before(async () => {
    dev.root = mkdtempSync(join(tmpdir(), "dpaxos-"));
    dev.dir = join(dev.root, "a cluster");
    dev.zonesFile = join(dev.root, "zones.json");
    dev.ports = await claimPorts();
    writeFileSync(dev.zonesFile, JSON.stringify(zones));
    const place = ["--zones", dev.zonesFile, "--dir", dev.dir, "--port", dev.ports.first];
    const { child, output } = (dev.process = spawnCli("dev", "--secure", "--nats-servers", 3, ...place));
    await until(() => output.stdout.includes("Ctrl-C") || child.exitCode !== null, { timeoutMs: 55_000 });
    expect(child.exitCode, output.stderr).to.equal(null);
    dev.files = readManifest(dev.dir).security;
  });

  afterEach(() => Promise.all(opened.splice(0).map((each) => each.close())));

  after(async () => {
    dev.process?.child.kill();
    await dev.process?.ended;
    await dev.ports.release();
    rmSync(dev.root, { recursive: true });
  });
  return dev;
}
