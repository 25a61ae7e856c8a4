/**
 * Sets a cluster up with the files and commands of docs/deployment.md, upgrades it as docs/upgrades.md says, and renews
 * its certificate as docs/security.md says.
 * Nothing of the testbed takes part, except that it finds nats-server. Run it with `npm run check:by-hand`.
 */
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, cpSync, readFileSync, rmSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import { expect } from "chai";
import { connect } from "dpaxos";
import { parse } from "yaml";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { until } from "../support/cluster.js";
import { expectExactCount, keepIncrementing } from "../system/load.js";
import { needsPrograms } from "../support/needs.js";
import { Host } from "./host.js";
import { blockWith } from "./manual.js";
import { checkout, editFile, run, scratchDirectory, writeFile } from "./programs.js";
import { copySources, manifest, pack } from "./sources.js";

const nextVersion = `${manifest.version}-next`;
const [httpPort, gatewayPort, monitorPort] = [9400, 7222, 8222];
/** Twenty-one processes share this machine, so each caller leaves them some of it. */
const pauseMs = 100;

describe("a cluster set up by hand", function () {
  this.timeout(480_000);
  const clusterFile = blockWith("rttMs:");
  const { zones } = parse(clusterFile);
  const [installPackage, installNodeFiles, installNatsFiles] = blockWith("npm install --global").split("\n");
  const formation = blockWith("dpaxos init");
  const exports = formation.match(/^export .*\n/gm).join("");
  const clients = [];
  let scratch, operatorDir, workstation, sources, hosts;

  /** All hosts read the operator's files in place. */
  function shell(script) {
    const PATH = [workstation.path("/usr/local/bin"), process.env.PATH].join(delimiter);
    return run(["sh", "-ec", script], { cwd: operatorDir, env: { PATH, npm_config_prefer_offline: "true" } });
  }

  function giveToOperator(archive) {
    rmSync(join(operatorDir, `dpaxos-${manifest.version}.tgz`), { force: true });
    copyFileSync(archive, join(operatorDir, basename(archive)));
  }

  /** One real `npm install` stands for all, which saves a minute. */
  async function copyInstallation(from, to) {
    const [source, target] = [from, to].map((host) => host.path("/usr/local"));
    await run(["sh", "-ec", 'rm -rf "$2"; mkdir -p "$2"; cp -al "$1/." "$2"', "sh", source, target]);
  }

  /** It throws unless `dpaxos status` exits with 0. */
  const status = async () => JSON.parse(await shell(`${exports}dpaxos status --json`));

  /** Does `work` under writes and reads from every zone, each with the default deadline. None may fail or count twice. */
  async function underLoad(name, work) {
    const partitions = clients.flatMap((client) =>
      ["cart", "bank"].map((kind) => client.partition(`${kind}/${name}/${client.zone}`)),
    );
    let slowestMs = 0;
    async function timed(call) {
      const startMs = performance.now();
      const result = await call();
      slowestMs = Math.max(slowestMs, performance.now() - startMs);
      return result;
    }
    const writeAndRead = (partition) => async (key) => {
      await sleep(pauseMs);
      const result = await timed(() => partition.increment(key));
      expect((await timed(() => partition.get(key))).text()).to.equal(String(result.value));
      return result;
    };
    const loads = partitions.map((partition) => keepIncrementing([{ increment: writeAndRead(partition) }]));
    const progress = () => Promise.all(loads.map((load) => load.progress(3)));
    try {
      await progress();
      await work(progress);
    } finally {
      await Promise.allSettled(loads.map((load) => load.stop()));
    }
    for (const [index, load] of loads.entries()) await expectExactCount(partitions[index], await load.stop());
    const calls = 2 * loads.reduce((sum, { values }) => sum + values.length, 0);
    console.log(`      ${name}: ${calls} calls, none failed, the slowest took ${Math.round(slowestMs)} ms`);
  }

  before(async () => {
    scratch = scratchDirectory();
    operatorDir = join(scratch.path, "operator");
    workstation = new Host(join(scratch.path, "workstation"), "127.0.0.1");
    hosts = Object.entries(zones).flatMap(([zone, { nodes: count, nats }]) =>
      nats.map((url, index) => {
        const all = Array.from({ length: count }, (_, number) => `${zone}-${number + 1}`);
        const nodes = all.filter((_, number) => number % nats.length === index);
        const names = {
          nodes,
          server: `${zone}.${index + 1}`,
          services: nodes.map((node) => `dpaxos@${node}.service`),
        };
        return Object.assign(new Host(join(scratch.path, names.server), new URL(url).hostname), names);
      }),
    );
    writeFile(join(operatorDir, "cluster.yaml"), clusterFile);
    sources = await copySources(join(scratch.path, "sources"));
    // The check of the package builds from the sources; this one saves that time.
    cpSync(join(checkout, "dist"), join(sources, "dist"), { recursive: true });
    giveToOperator(await pack(sources, "--ignore-scripts"));
  });

  after(async () => {
    await Promise.all(clients.map((client) => client.close()));
    await Promise.all(hosts.map((host) => host.powerOff()));
    scratch.remove();
  });

  needsPrograms("systemd-analyze").it("installs, with units that systemd accepts", async () => {
    await shell(workstation.localize(installPackage));
    await shell(blockWith("dpaxos secure"));
    const example = hosts.find(({ server }) => server === "tokyo.1");
    for (const host of hosts) {
      host.link("/usr/sbin/nats-server", await findNatsServer());
      await copyInstallation(workstation, host);
      await shell(host.localize(`${installNodeFiles}\n${installNatsFiles}`));
      host.localizeNats();
      for (const path of ["/etc/systemd/system/dpaxos-nats.service", "/etc/systemd/system/dpaxos@.service"]) {
        const own = (unit, key) => unit.replaceAll(example[key], host[key]);
        host.write(path, ["server", "address"].reduce(own, blockWith(`# ${path}`)));
      }
      const givePorts = blockWith("echo PORT=").match(/^echo .*/gm);
      for (const [index, node] of host.nodes.entries())
        await shell(host.localize(givePorts[index].replace(example.nodes[index], node)));
    }
    expect(await example.unitProblems()).to.equal("");
  });

  it("takes a write in one zone and reads it in another", async () => {
    for (const host of hosts) for (const unit of ["dpaxos-nats.service", ...host.services]) await host.start(unit);
    await Promise.all(hosts.map((host) => until(() => host.get(httpPort, "/healthz"), { timeoutMs: 60_000 })));
    expect(await shell(formation)).to.match(/^Initialized cluster shop: 12 nodes in 3 zones\.\n.*\nAiko$/);
    expect((await until(status)).nodes).to.have.length(12);

    const access = {
      credentials: join(operatorDir, "secrets/credentials/client.json"),
      ca: join(operatorDir, "secrets/ca.pem"),
    };
    for (const [zone, { nats }] of Object.entries(zones))
      clients.push(await connect({ servers: nats, zone, ...access }));
  });

  it("fails no request in a rolling upgrade", async () => {
    editFile(join(sources, "package.json"), `"version": "${manifest.version}"`, `"version": "${nextVersion}"`);
    giveToOperator(await pack(sources, "--ignore-scripts"));

    await underLoad("upgrade", async (progress) => {
      for (const [index, host] of hosts.entries()) {
        await (index === 0 ? shell(host.localize(installPackage)) : copyInstallation(hosts[0], host));
        for (const exit of await Promise.all(host.services.map((unit) => host.stop(unit)))) expect(exit).to.equal(0);
        await progress();
        for (const unit of host.services) await host.start(unit);
        const { nodes, problems } = JSON.parse(await shell(`${exports}dpaxos status --wait --json`));
        const upgraded = nodes.filter(({ version }) => version === nextVersion).map(({ name }) => name);
        expect(upgraded).to.have.members(hosts.slice(0, index + 1).flatMap((each) => each.nodes));
        expect(problems.some(({ kind }) => kind === "mixed-versions")).to.equal(index < hosts.length - 1);
      }
    });
  });

  it("fails no request while the servers restart with a renewed certificate", async () => {
    const read = (file) => readFileSync(join(operatorDir, "secrets/nats", file));
    const issued = () => new X509Certificate(read("server.pem")).fingerprint256;
    async function presentedBy({ address }) {
      const identity = { ca: read("ca.pem"), cert: read("server.pem"), key: read("server-key.pem") };
      const socket = connectTls({ host: address, port: gatewayPort, ...identity });
      await once(socket, "secureConnect");
      const { fingerprint256 } = socket.getPeerCertificate();
      socket.destroy();
      return fingerprint256;
    }
    async function isLinked(host) {
      const { routes } = JSON.parse(await host.get(monitorPort, "/routez"));
      const { outbound_gateways: gateways } = JSON.parse(await host.get(monitorPort, "/gatewayz"));
      return new Set(routes.map((route) => route.remote_id)).size === 2 && Object.keys(gateways).length === 2;
    }

    const old = issued();
    rmSync(join(operatorDir, "secrets/nats/server-key.pem"));
    await shell(blockWith("dpaxos secure"));
    expect(issued()).not.to.equal(old);

    await underLoad("renewal", async (progress) => {
      for (const host of hosts) {
        await shell(host.localize(installNatsFiles));
        host.localizeNats();
        await host.stop("dpaxos-nats.service");
        await host.start("dpaxos-nats.service");
        await until(async () => (await Promise.all(hosts.map(isLinked))).every(Boolean));
        await until(status);
        await progress();
        expect(await presentedBy(host)).to.equal(issued());
      }
    });
  });
});
