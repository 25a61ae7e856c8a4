import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { dpaxos, program, start } from "../cli/command.js";
import { expectRefusal } from "../cli/dpaxos.js";
import { startCluster, until } from "../support/cluster.js";
import { startWithSpares } from "../support/spares.js";
import { expectExactCount, keepIncrementing } from "./load.js";

const zones = {
  name: "members",
  zones: { west: { nodes: 4 }, east: { nodes: 3 }, north: { nodes: 1 } },
  rttMs: { west: { east: 20, north: 30 }, east: { north: 40 } },
  partitions: [{ match: "*", placement: "manual" }],
};
const idle = Array.from({ length: 60 }, (_, index) => `idle/${index}`);
const accounts = ["a", "b", "c", "d"];

describe("the commands that change a cluster of real processes", () => {
  let cluster;
  let testbed;
  let client;
  let load;
  let file;
  const words = (given, from = testbed, zone = "west") => [...given, "--server", from.natsUrl(zone)];
  const run = (...given) => dpaxos(words(given));
  const succeed = async (...given) => {
    const { status, stdout, stderr } = await run(...given);
    expect(status, stderr).to.equal(0);
    return stdout;
  };
  const members = async () => JSON.parse(await succeed("member", "list", "--json"));

  before(async () => {
    cluster = await startWithSpares({
      zones,
      spares: ["west-4", "east-1", "east-2", "east-3", "north-1"],
      delay: false,
    });
    ({ testbed } = cluster);
    file = join(testbed.dir, "all.backup");
    client = await cluster.connect("west");
    await Promise.all(idle.map((name) => client.partition(name).put("k", name)));
    load = keepIncrementing([client.partition("busy")], 20);
  });

  after(async () => {
    await load?.stop().catch(() => undefined);
    await cluster?.stop();
  });

  it("refuse what cannot be done, and change nothing", async () => {
    const results = await Promise.all([
      run("member", "remove", "west-1"),
      run("member", "add", "west-2", "--in", "west"),
      run("member", "replace", "west-9"),
      run("member", "cancel"),
    ]);
    expectRefusal(results[0], 2, 'cannot do without it: zone "west" has 2 nodes; nodeFailures: 1 needs 3');
    expectRefusal(results[1], 2, 'the name "west-2" is taken');
    expectRefusal(results[2], 2, 'there is no member "west-9"');
    expectRefusal(results[3], 2, "no change of the members is under way");
    const { members: all, change } = await members();
    expect([change, ...all.map(({ role, state }) => `${role} ${state}`)]).to.deep.equal([
      null,
      ...Array(3).fill("member up"),
    ]);
  });

  it("take back a node that has lost its disk, whose /readyz names the command until then", async () => {
    await testbed.wipe("west-1");
    await testbed.start("west-1");
    await until(async () =>
      (await (await fetch(`${testbed.httpUrl("west-1")}/readyz`)).text()).includes("dpaxos member replace west-1"),
    );
    expect(await succeed("member", "replace", "west-1")).to.include("west-1 is a member again");
    expect((await client.partition(idle[7]).verify()).copies.map(({ state }) => state)).to.deep.equal([
      "equal",
      "equal",
      "equal",
    ]);
  });

  it("finish a replacement though the command, the node that drives it and the new node are killed", async () => {
    await testbed.start("west-4");
    const { moves } = JSON.parse(
      await succeed("member", "replace", "west-3", "--with", "west-4", "--dry-run", "--json"),
    );
    expect(moves)
      .to.have.length(idle.length + 2)
      .and.deep.include({ partition: "busy", from: ["west-3"], to: ["west-4"] });
    const { child, ended } = start([
      process.execPath,
      program,
      ...words(["member", "replace", "west-3", "--with", "west-4"]),
    ]);
    await until(() => testbed.isReady("west-4"));
    child.kill("SIGKILL");
    await Promise.all([ended, testbed.kill("west-4")]);
    await testbed.kill("west-2");
    await Promise.all([testbed.start("west-2"), testbed.start("west-4")]);
    await until(
      async () => (await (await fetch(`${testbed.httpUrl("west-3")}/readyz`)).text()).includes("can be switched off"),
      { timeoutMs: 50_000 },
    );
    await testbed.wipe("west-3");
    await load.progress(5);
  });

  it("back up transfers with their sum intact, and restore that into other zones", async () => {
    const bank = client.partition("bank");
    // The padding puts the accounts into different pieces of the snapshot.
    for (const key of accounts)
      await bank.txn({
        ops: [
          { op: "put", key, value: "100" },
          { op: "put", key: `${key} padding`, value: new Uint8Array(900_000) },
        ],
      });
    let isSaved = false;
    const saving = succeed("backup", file).finally(() => (isSaved = true));
    for (let turn = 0; !isSaved; turn++) {
      await bank.txn({
        ops: [
          { op: "increment", key: accounts[turn % 4], by: -turn },
          { op: "increment", key: accounts[(turn + 1) % 4], by: turn },
        ],
      });
    }
    expect(await saving).to.include(`Saved ${idle.length + 2} partitions`);

    const other = await startCluster({ zones: { name: "other", zones: { paris: { nodes: 1 } } }, delay: false });
    try {
      const restore = (path, ...flags) => dpaxos(words(["restore", path, ...flags], other.testbed, "paris"));
      const there = await other.connect();
      writeFileSync(`${file}.short`, readFileSync(file).subarray(0, -1));
      const refusals = await Promise.all([restore(`${file}.short`, "--node-failures", "0"), restore(file)]);
      expectRefusal(refusals[0], 2, "is cut short");
      expectRefusal(refusals[1], 2, "cannot be met here");
      expect((await there.partitions().next()).done).to.equal(true);
      await there.partition(idle[0]).put("own", "key");
      const { status, stdout, stderr } = await restore(file, "--node-failures", "0");
      expect([status, stdout.split("\n").at(-2)]).to.deep.equal([1, `Restored ${idle.length + 1} partitions.`]);
      expect(stderr).to.include(`left alone 1 partition with keys of their own: "${idle[0]}"`);
      const balances = await Promise.all(
        accounts.map(async (key) => Number((await there.partition("bank").get(key)).text())),
      );
      expect(balances).to.not.deep.equal([100, 100, 100, 100]);
      expect(balances.reduce((sum, balance) => sum + balance)).to.equal(400);
    } finally {
      await other.stop();
    }
  });

  it("add two zones at once", async () => {
    await Promise.all(["east-1", "east-2", "east-3", "north-1"].map((node) => testbed.start(node)));
    await Promise.all([succeed("zone", "add", "east"), succeed("zone", "add", "north")]);
    await until(() => client.zones.length === 3);
  });

  it("call off a removal that waits for a node, and fail the command that waits for it", async () => {
    await client.partition("held up").create({ zones: ["north"], nodeFailures: 0 });
    await testbed.kill("north-1");
    const removal = run("zone", "drain", "east");
    await until(async () => (await members()).change?.waiting.length > 0, { timeoutMs: 60_000 });
    expect(await succeed("member", "cancel")).to.include("east-1 stays a member");
    const { status, stderr } = await removal;
    expect(status).to.not.equal(0);
    expect(stderr).to.include("the change was called off");
    await testbed.start("north-1");
    await client.partition("held up").destroy({ timeoutMs: 60_000 });
    await until(async () => (await members()).change === null, { timeoutMs: 60_000 });
  });

  it("leave no file when a backup fails, and bring a lost zone's partitions back from a mirror and a backup", async () => {
    const north = await cluster.connect("north");
    await north.partition("north/mirrored").create({ mirrors: ["east"] });
    for (const name of ["mirrored", "saved"]) await north.partition(`north/${name}`).put("k", name);
    await succeed("backup", file, "--prefix", "north/s");
    const { revision } = await north.partition("north/bare").put("k", "bare");
    await testbed.wipe("north-1");

    const [failed, unconfirmed] = await Promise.all([
      run("backup", `${file}.2`, "--prefix", "north/", "--timeout", "1500ms"),
      run("zone", "abandon", "north"),
    ]);
    expect(failed.status).to.equal(3);
    expect(readdirSync(testbed.dir).filter((name) => name.startsWith("all.backup.2"))).to.deep.equal([]);
    expectRefusal(unconfirmed, 2, "it goes on serving its own clients");
    const report = JSON.parse(
      await succeed(
        "zone",
        "abandon",
        "north",
        "--confirm",
        "north",
        "--backup",
        file,
        "--salvage",
        testbed.dir,
        "--json",
      ),
    );
    const sources = report.partitions.map(({ partition, source }) => [partition, source?.replace(/-\d/, "")]);
    expect(sources).to.deep.equal([
      ["north/bare", undefined],
      ["north/mirrored", "east"],
      ["north/saved", "a backup"],
    ]);
    expect([report.done, report.files.every(existsSync)]).to.deep.equal([true, true]);
    for (const name of ["mirrored", "saved"])
      expect((await north.partition(`north/${name}`).get("k")).text()).to.equal(name);
    expect(await client.partition("north/bare").get("k")).to.equal(undefined);
    expect((await client.partition("north/bare").put("k", "new")).revision).to.be.above(revision);
  });

  it("remove the zone where the cluster began, and no call has failed", async () => {
    expect(await succeed("zone", "remove", "west")).to.include("It is safe to power off");
    await Promise.all(["west-1", "west-2", "west-4"].map((node) => testbed.wipe(node)));
    await load.progress(5);
    await expectExactCount(client.partition("busy"), await load.stop());
    const east = await cluster.connect("east");
    for (const name of idle) expect((await east.partition(name).get("k")).text()).to.equal(name);
    expect((await members()).members.map(({ name }) => name)).to.deep.equal(["east-1", "east-2", "east-3"]);
  });
});
