/**
 * Real processes, of which each node runs either build. The released testbed starts them, so the NATS servers'
 * configuration and the nodes' flags are those that users have.
 */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { attempt, run, scratchDirectory, writeFile } from "../deployment/programs.js";
import { claimPorts, until } from "../support/cluster.js";
import { current, released } from "./builds.js";

const waitMs = 60_000;

/** The testbed's command begins with Node and its own script. This puts the build's script in their place. */
const startOptions = ({ main }) => ({
  prefix: ["sh", "-c", 'node=$1; shift 2; exec "$node" "$0" "$@"', main],
});

class MixedCluster {
  nodes;
  testbed;
  #scratch = scratchDirectory();
  #ports;
  #clients = [];

  /** Starts every node of the cluster file on `build`, and runs that build's `init`. */
  async launch(file, build) {
    const { Testbed } = await released.load("testbed/testbed.js");
    // The released testbed then finds the same server, and fetches none.
    await findNatsServer();
    this.nodes = Object.entries(file.zones).flatMap(([zone, { nodes }]) =>
      Array.from({ length: nodes }, (_, index) => `${zone}-${index + 1}`),
    );
    this.#ports = await claimPorts();
    const zonesFile = writeFile(this.path("zones.json"), JSON.stringify(file));
    const nodes = Object.fromEntries(this.nodes.map((node) => [node, startOptions(build)]));
    const options = { zonesFile, dir: this.path("cluster"), port: this.#ports.first, delay: false, init: false, nodes };
    this.testbed = await Testbed.launch(options);
    await this.command(build, "init", "--zones", zonesFile);
    await this.settle();
  }

  path(name) {
    return join(this.#scratch.path, name);
  }

  async connect(build, zone = this.#firstZone) {
    const client = await build.sdk.connect(this.testbed.connectOptions(zone));
    this.#clients.push(client);
    return client;
  }

  /** Gives the command's standard output, and throws unless it exits with 0. */
  command(build, ...words) {
    return run(this.#commandLine(build, words));
  }

  async json(build, ...words) {
    return JSON.parse(await this.command(build, ...words, "--json"));
  }

  /** Gives `{ status, stdout, stderr }`. */
  attempt(build, ...words) {
    return attempt(this.#commandLine(build, words));
  }

  start(node, build) {
    return this.testbed.start(node, startOptions(build));
  }

  /** One node at a time, as the manual's rolling upgrade has it. */
  async roll(build, nodes = this.nodes) {
    for (const node of nodes) {
      await this.testbed.kill(node, "SIGTERM");
      await this.start(node, build);
      await this.settle();
    }
  }

  async killAll(signal) {
    await Promise.all(this.nodes.map((node) => this.testbed.kill(node, signal)));
  }

  async startAll(build) {
    await Promise.all(this.nodes.map((node) => this.start(node, build)));
    await this.settle();
  }

  /** Waits until every node serves, and is in touch with every other. */
  async settle() {
    for (const node of this.nodes) {
      await until(() => this.testbed.isReady(node), { timeoutMs: waitMs, what: `${node} to be ready` });
    }
    const client = this.#clients[0] ?? (await this.connect(released));
    const isWell = ({ state, unreachable }) => state === "up" && unreachable.length === 0;
    await until(async () => (await client.status()).nodes.every(isWell), { timeoutMs: waitMs });
  }

  /** What each node's `FORMAT` file holds. */
  formats() {
    const { nodes } = this.testbed.manifest();
    return this.nodes.map((node) => Number(/\d+/.exec(readFileSync(join(nodes[node].dataDir, "FORMAT"), "utf8"))));
  }

  async untilVersion(version) {
    const isThere = async () => (await this.json(current, "upgrade", "status")).version === version;
    await until(isThere, { timeoutMs: waitMs, what: `cluster version ${version}` });
  }

  /** The nodes' log lines at `level` or above, on pino's scale. A line that is no JSON, such as a crash's, counts. */
  logLines(level) {
    return this.nodes.flatMap((node) =>
      readFileSync(this.testbed.logFile(node), "utf8")
        .split("\n")
        .filter((line) => line !== "" && !(levelOf(line) < level))
        .map((line) => `${node}: ${line}`),
    );
  }

  async stop() {
    await Promise.allSettled(this.#clients.map((client) => client.close()));
    if (this.testbed) await this.killAll("SIGKILL");
    await this.testbed?.stop();
    await this.#ports?.release();
    this.#scratch.remove();
  }

  get #firstZone() {
    return this.testbed.config.zones[0].name;
  }

  #commandLine({ main }, words) {
    return [process.execPath, main, ...words, "--server", this.testbed.natsUrl(this.#firstZone)];
  }
}

function levelOf(line) {
  const level = /"level":"?(\w+)/.exec(line)?.[1];
  return { trace: 10, debug: 20, info: 30, warn: 40, error: 50, fatal: 60 }[level] ?? Number(level);
}

/** A cluster for the steps of one suite. Each step needs those before it, so a failure shows the logs and ends the suite. */
export function useMixedCluster(suite, file, build) {
  const cluster = new MixedCluster();
  suite.bail(true).timeout(240_000);
  before(() => cluster.launch(file, build));
  afterEach(function () {
    if (this.currentTest.isFailed()) console.log(cluster.logLines(40).slice(-60).join("\n"));
  });
  after(() => cluster.stop());
  return cluster;
}
