import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { createExecutor } from "#dist/gateway/redis/connection-executor.js";
import { Session } from "#dist/sdk/session.js";
import { scratchDirectory } from "../deployment/programs.js";
import { until } from "../support/cluster.js";
import { current, released } from "./builds.js";
import { collect, itServes } from "./clients.js";
import { expectEqualCopies, Load } from "./load.js";
import { useMixedCluster } from "./mixed-cluster.js";

const busy = Array.from({ length: 8 }, (_, index) => `busy/${index}`);
const hourMs = 3_600_000;

/** More than a page of a list, an empty value, the largest one, and keys that are not ASCII. */
const contents = new Map([
  ...Array.from({ length: 1200 }, (_, index) => [`key/${index}`, Buffer.from(`value ${index}`)]),
  ["empty", Buffer.alloc(0)],
  ["large", Buffer.alloc(1 << 20, Buffer.of(0, 255, 7))],
  ["東京\0🙂", Buffer.of(0)],
]);

async function store(client) {
  const kept = client.partition("stored/keys");
  await kept.create({ reads: "quorum" });
  const ops = [...contents].map(([key, value], index) => ({
    op: "put",
    key,
    value,
    ...(index % 2 && { ttlMs: hourMs }),
  }));
  while (ops.length > 0) await kept.txn({ ops: ops.splice(0, 500) });
}

async function expectStored(client) {
  const kept = client.partition("stored/keys");
  const entries = await collect(kept.list());
  expect(entries).to.have.length(contents.size);
  expect(entries.filter(({ key, value }) => !contents.get(key)?.equals(value)).map(({ key }) => key)).to.deep.equal([]);
  expect((await kept.describe()).policy.reads).to.equal("quorum");
}

describe("released data", () => {
  let scratch;
  const backup = () => join(scratch.path, "released.backup");
  before(() => (scratch = scratchDirectory()));
  after(() => scratch.remove());

  describe("in a cluster that stops as a whole", function () {
    const cluster = useMixedCluster(this, { name: "cold", zones: { west: { nodes: 4 } } }, released);
    const load = new Load(busy);
    let history, locks;
    after(() => load.stop());

    /** Kills every node amid writes. Closing the clients afterwards leaves their locks in place. */
    async function crash(...clients) {
      const writer = await cluster.connect(released);
      load.start([writer], 16);
      for (let round = 0; round < 20; round++) await load.round();
      await cluster.killAll("SIGKILL");
      await Promise.all([load.stop(), ...[writer, ...clients].map((client) => client.close())]);
      load.failures.length = 0;
    }

    async function expectEverything(build) {
      const client = await cluster.connect(build);
      await expectStored(client);
      await load.check(client);
      const changes = await collect(client.partition("stored/history").watch({ afterRevision: 0 }), history.length);
      expect(changes.map(({ type, revision }) => ({ type, revision }))).to.deep.equal(history);
      expect(await client.partition("stored/deleted").describe()).to.equal(undefined);
      const ops = [{ op: "get", key: "k" }];
      expect(await client.partition("stored/locks").txn({ checks: [locks.long.check], ops })).to.include({ ok: true });
      await expectEqualCopies(
        client,
        (await collect(client.partitions())).map(({ name }) => name),
      );
      await client.close();
    }

    describe("on released nodes", () => itServes(cluster, current, released, "new-on-old"));

    describe("killed in mid-write, and started on this code under a hold", () => {
      it("has its keys, history, locks and changed members", async () => {
        const client = await cluster.connect(released);
        await store(client);
        const changed = client.partition("stored/history");
        history = [];
        for (const type of ["put", "put", "delete", "put"]) {
          const { revision } = await (type === "put" ? changed.put("k", "v") : changed.delete("k"));
          history.push({ type, revision });
        }
        await client.partition("stored/deleted").put("k", "v");
        await client.partition("stored/deleted").destroy();
        await load.prepare(client);
        await cluster.command(current, "upgrade", "hold");
        await client.partition("stored/expiring").put("k", "v", { ttlMs: 8000 });
        await cluster.command(released, "backup", cluster.path("all.backup"), "--prefix", "stored/");
        copyFileSync(cluster.path("all.backup"), backup());
        const lock = (name, ttlMs) => client.partition("stored/locks").lock(name, { ttlMs });
        locks = { long: await lock("long", hourMs), short: await lock("short", 5000) };
        await crash(client);
        await cluster.startAll(current);
        await expectEverything(current);
        expect(await cluster.json(current, "upgrade", "status")).to.include({ version: 1, held: true });
      });

      it("expires what the released code stored, and passes a dead holder's lock on", async () => {
        const client = await cluster.connect(current);
        await until(async () => (await client.partition("stored/expiring").get("k")) === undefined);
        const next = await client.partition("stored/locks").lock("short", { timeoutMs: 20_000 });
        expect(next.token).to.be.above(locks.short.token);
        await client.close();
      });

      itServes(cluster, released, current, "old-on-1");
    });

    describe("killed in mid-write again, and started on the released code", () => {
      it("has everything", async () => {
        await crash();
        await cluster.startAll(released);
        await expectEverything(released);
      });
    });

    describe("stopped cleanly, and started on this code with no hold", () => {
      it("rises to version 2, and has everything", async () => {
        await cluster.command(current, "upgrade", "release");
        await cluster.killAll("SIGTERM");
        await cluster.startAll(current);
        await cluster.untilVersion(2);
        await expectEverything(released);
      });

      itServes(cluster, released, current, "old-on-2");

      it("has everything after a crash at version 2", async () => {
        await crash();
        await cluster.startAll(current);
        await expectEverything(current);
      });
    });
  });

  describe("in a backup, restored into a new cluster", function () {
    const cluster = useMixedCluster(this, { name: "fresh", zones: { west: { nodes: 3 } } }, current);

    it("has its keys, policies and times of expiry", async () => {
      expect(await cluster.json(current, "upgrade", "status")).to.include({ version: 2 });
      await cluster.command(current, "restore", backup());
      const client = await cluster.connect(released);
      await expectStored(client);
      expect((await client.partition("stored/history").get("k")).text()).to.equal("v");
      await until(async () => (await client.partition("stored/expiring").get("k")) === undefined);
      await expectEqualCopies(client, ["stored/keys", "stored/history"]);
    });

    it("gives the released backup its collections and messages, which this code restores and an export counts", async () => {
      const client = await cluster.connect(current);
      const partition = client.partition("newer");
      const session = await Session.open(cluster.testbed.connectOptions("west"));
      const executor = createExecutor(() => session);
      const redis = (...argv) => new Promise((resolve) => executor.run(argv, resolve));
      await redis("RPUSH", "{newer}list", "a", "b");
      await redis("SET", "{newer}\xff", "binary");
      await partition.enqueue("mail", "hello", { id: "m" });
      const [file, exported] = ["newer.backup", "newer.jsonl"].map((name) => cluster.path(name));
      await cluster.command(released, "backup", file, "--prefix", "newer");
      const { stderr } = await cluster.attempt(current, "export", exported, "--prefix", "newer");
      expect(stderr).to.include("Left out 2 Redis keys and 1 queued message");
      await partition.destroy();
      expect((await cluster.attempt(released, "restore", file)).stderr).to.include("is not valid");
      expect(await partition.describe()).to.equal(undefined);
      await cluster.command(current, "restore", file);
      expect(await redis("LRANGE", "{newer}list", "0", "-1")).to.deep.equal(["a", "b"]);
      expect(await redis("GET", "{newer}\xff")).to.equal("binary");
      expect(await partition.cancel("m")).to.include({ cancelled: true });
      await session.close();
    });

    it("takes in no released node, though its disk is empty", async () => {
      await cluster.testbed.wipe("west-3");
      await cluster.start("west-3", released);
      const refusal = await cluster.attempt(current, "member", "replace", "west-3");
      expect(refusal.status).to.equal(2);
      expect(refusal.stderr).to.include("too old");
    });

    it("lets a released node that the released command has added join only once it is upgraded", async () => {
      await cluster.command(released, "member", "replace", "west-3", "--no-wait");
      await until(() => cluster.logLines(40).some((line) => /^west-3.*newer wire format/.test(line)));
      const client = await cluster.connect(released);
      await expectStored(client);
      expect(await cluster.testbed.isReady("west-3")).to.equal(false);
      await cluster.testbed.kill("west-3", "SIGTERM");
      await cluster.start("west-3", current);
      await until(async () => (await cluster.json(current, "member", "list")).change === null, { timeoutMs: 60_000 });
      await expectEqualCopies(client, ["stored/keys"]);
      expect(cluster.formats()).to.deep.equal([2, 2, 2]);
    });
  });
});
