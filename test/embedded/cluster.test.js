import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { ClosedError, InvalidArgumentError, UnavailableError } from "dpaxos";
import * as embedded from "dpaxos/embedded";
import { aborted, failure, iteratorOf, take, textOf } from "../sdk/sdk.js";
import { sideBySide } from "../sdk/side-by-side.js";

const solo = { name: "solo", zones: { here: { nodes: 1 } } };
const far = { name: "far", zones: { east: { nodes: 1 }, west: { nodes: ["w"] } }, rttMs: { east: { west: 200 } } };

describe("an embedded cluster", () => {
  const clusters = [];
  let root;
  before(() => (root = mkdtempSync(join(tmpdir(), "dpaxos-"))));
  after(async () => {
    await Promise.all(clusters.map((cluster) => cluster.close()));
    rmSync(root, { recursive: true });
  });

  async function start(options) {
    const cluster = await embedded.startCluster(options);
    clusters.push(cluster);
    return cluster;
  }
  const partitionIn = async (cluster, zone) => (await cluster.connect({ zone, timeoutMs: 30_000 })).partition("p");

  sideBySide({
    async "has one zone of three nodes by default, and fails over while a watch and a lock go on"() {
      const cluster = await start();
      expect([cluster.zones, cluster.nodes]).to.deep.equal([["local"], ["local-1", "local-2", "local-3"]]);
      const partition = await partitionIn(cluster);
      const lock = await partition.lock("l", { ttlMs: 60_000 });
      const changes = take(iteratorOf(partition.watch({ afterRevision: lock.token })), 2);
      await partition.increment("n");
      const { leader } = await partition.describe();
      await Promise.all([cluster.stopNode(leader), cluster.stopNode(leader)]);
      await partition.txn({ checks: [lock.check], ops: [{ op: "increment", key: "n" }] });
      expect((await partition.describe()).leader).to.not.equal(leader);
      expect((await changes).map(({ entry }) => entry.text())).to.deep.equal(["1", "2"]);

      await cluster.startNode(leader);
      await failure(cluster.startNode(leader), InvalidArgumentError, "running already");
      const { nodes } = await (await cluster.connect()).status();
      expect(nodes.map(({ state }) => state)).to.deep.equal(["up", "up", "up"]);
    },

    async "has a holder lose its lock when no node answers, and serves again when they start"() {
      const cluster = await start({ config: solo });
      const partition = await partitionIn(cluster);
      const lock = await partition.lock("l", { ttlMs: 500 });
      await Promise.all([cluster.stopNode("here-1"), aborted(lock.signal)]);
      expect(lock.signal.reason).to.be.instanceOf(UnavailableError);
      await failure(cluster.connect(), UnavailableError, "every node of the cluster is stopped");
      await failure(partition.lock("l", { timeoutMs: 100 }), UnavailableError, "gave up");
      await cluster.startNode("here-1");
      expect((await partition.lock("l")).token).to.be.above(lock.token);
    },

    async "reopens its directory, and keeps other clusters out of it"() {
      const dir = join(root, "deep", "kept");
      const first = await start({ config: solo, dir });
      const partition = await partitionIn(first);
      await partition.put("k", "v");
      await partition.lock("l", { ttlMs: 600_000 });
      await failure(start({ config: solo, dir }), InvalidArgumentError, "is in use by another");
      await first[Symbol.asyncDispose]();
      await failure(start({ dir }), InvalidArgumentError, 'holds the data of another cluster ("solo"');
      const again = await partitionIn(await start({ config: solo, dir }));
      expect(await textOf(again, "k")).to.equal("v");
      await again.lock("l");
    },

    async "frees its directory when a node cannot start"() {
      const dir = join(root, "damaged");
      await (await start({ dir })).close();
      const format = join(dir, "data", "local-2", "FORMAT");
      writeFileSync(format, "dpaxos 999\n");
      await failure(start({ dir }), InvalidArgumentError, "upgrade dpaxos");
      writeFileSync(format, "dpaxos 2\n");
      await start({ dir });
    },

    async "serves without one node's data, and says so when it lacks that of two"() {
      const dir = join(root, "lacking");
      const first = await start({ dir });
      await (await partitionIn(first)).put("k", "v");
      await first.close();
      rmSync(join(dir, "data", "local-1"), { recursive: true });
      const second = await start({ dir });
      expect((await (await partitionIn(second)).get("k")).text()).to.equal("v");
      await second.close();
      rmSync(join(dir, "data", "local-2"), { recursive: true });
      await failure(start({ dir }), InvalidArgumentError, 'zone "local" cannot serve without local-1, local-2');
    },

    async "is isolated from another cluster with the same names"() {
      const both = await Promise.all([start({ config: solo }), start({ config: solo })]);
      const [one, other] = await Promise.all(both.map((cluster) => partitionIn(cluster)));
      await one.put("k", "one");
      expect(await other.get("k")).to.equal(undefined);
      await both[0].close();
      expect(await other.put("k", "other")).to.deep.equal({ revision: 1 });
    },

    async "takes a cluster file by its path, and delays messages if asked to"() {
      const config = join(root, "far.json");
      writeFileSync(config, JSON.stringify(far));
      const cluster = await start({ config, delay: true });
      expect(cluster.nodes).to.deep.equal(["east-1", "w"]);
      const clients = await Promise.all([cluster.connect(), cluster.connect({ zone: "west" })]);
      expect(clients.map(({ zone }) => zone)).to.deep.equal(["east", "west"]);
      expect((await clients[1].status()).nodes[0].rttMs).to.be.at.least(200);
    },

    async "delays nothing unless asked to"() {
      const cluster = await start({ config: { ...far, rttMs: { east: { west: 60_000 } }, localRttMs: 60_000 } });
      await (await partitionIn(cluster, "west")).put("k", "v");
      expect(await textOf(await partitionIn(cluster, "east"), "k")).to.equal("v");
    },

    async "logs to a logger, with the node's name"() {
      const lines = [];
      const log = ({ node }, message) => lines.push(`${node} ${message}`);
      await (await start({ config: solo, logger: { debug: log, info: log, warn: log, error: log } })).close();
      expect(lines).to.include.members(["here-1 serving", "here-1 stopped"]);
    },

    async "refuses unknown zones and nodes, and everything once it is closed"() {
      const cluster = await start({ config: solo });
      const partition = await partitionIn(cluster);
      await failure(cluster.connect({ zone: "paris" }), InvalidArgumentError, 'no zone "paris"; the zones are here');
      await failure(cluster.connect({ servers: "x" }), InvalidArgumentError, '"servers"');
      await failure(cluster.connect({ timeoutMs: 0 }), InvalidArgumentError, "timeoutMs");
      await failure(cluster.stopNode("there"), InvalidArgumentError, "the nodes are here-1");
      await failure(cluster.startNode(), InvalidArgumentError, "must be a string");
      await Promise.all([cluster.close(), cluster.close()]);
      const calls = [cluster.connect(), cluster.startNode("here-1"), cluster.stopNode("here-1"), partition.get("k")];
      await Promise.all(calls.map((call) => failure(call, ClosedError)));
    },

    async "refuses bad options with their cause"() {
      const circular = { name: "c" };
      circular.zones = circular;
      writeFileSync(join(root, "file"), "");
      const refusals = [
        [null, "must be an object"],
        [{ dataDir: root }, 'no "dataDir"'],
        [{ dir: "" }, "dir is empty"],
        [{ dir: 7 }, "dir must be a string"],
        [{ dir: join(root, "file") }, "cannot hold a cluster"],
        [{ delay: 50 }, "true or false"],
        [{ logger: () => undefined }, "logger must be an object"],
        [{ logger: { info() {} } }, "debug, info, warn, error"],
        [{ config: 3 }, "must be an object"],
        [{ config: join(root, "absent.yaml") }, "no such file"],
        [{ config: circular }, "circular"],
        [{ config: { ...solo, partitions: Array(2 ** 32 - 1) } }, "larger than the 1 MiB"],
        [{ config: { ...solo, partitions: Array(1000).fill(Array(1000).fill(Array(1000).fill(1))) } }, "the 1 MiB"],
        [{ ["x".repeat(7_000_000)]: 1 }, 'xxx..."'],
        [{ config: { name: "x", zones: { a: { nodes: 0 } } } }, "config is not valid: zones.a.nodes must be a count"],
        [{ config: { ...far, rttMs: undefined } }, 'no round-trip time between "east" and "west"'],
      ];
      for (const [options, cause] of refusals) await failure(start(options), InvalidArgumentError, cause);
    },
  });
});
